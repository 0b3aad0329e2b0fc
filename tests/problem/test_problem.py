from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.problems import DATA, changed, example, tables

from ptsolve import InputError, Problem, examples
from ptsolve.problem.files import override, parse_value
from ptsolve.problem.tables import KEYS
from ptsolve.spaces.model import discretise

ANNULUS = examples.text("annulus")


def from_text(text, encoding="utf-8"):
    Path("problem.toml").write_bytes(text.encode(encoding, errors="replace"))
    return Problem.read("problem.toml")


def test_the_papers_sizes():
    model = discretise(example("annulus", discretization__level=7))
    assert (model.state_dofs, model.control_dofs) == (2_113_536, 257 * 147_456)


def test_every_mistake_is_reported_at_once():
    bad = tables(
        equation__kappa=None,
        equation__kapa=1,
        equation__alpha=1,
        equation__source="log(x - 5)",
        solver__blocks="choleski",
        discretization__degree=1,
        observation__intervals=[[0.5, 0.2]],
        boundary__front__kind="neumann",
    )
    with pytest.raises(InputError) as caught:
        Problem(bad | {"solvr": {}})
    for expected in [
        "equation.kappa: is required",
        "equation.kapa: unknown key; did you mean kappa?",
        "did you mean objective.alpha?",
        "equation.source: gives NaN",
        "did you mean cholesky?",
        "discretization.degree",
        "observation.intervals",
        "boundary.front",
        "did you mean solver?",
    ]:
        assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("equation.kappa", -1),
        ("equation.kappa", "0,1"),
        ("equation.kappa", float("nan")),
        ("equation.initial", "image"),
        ("objective.alpha", 0),
        ("objective.alpha", True),
        ("discretization.level", 40),
        ("discretization.level", 2.5),
        ("discretization.degree", 99),
        ("discretization.elements", [4]),
        ("geometry.size", [1, 1, 1, 1]),
        ("observation.instants", [0.5, 2.0]),
        ("observation.instants", [0.5, 0.5]),
        ("observation.instants", [0]),
        ("observation.instants", "missing.csv"),
        ("observation.region", "t < 0.5"),
        ("observation.sides", ["back"]),
        ("observation.mask", "mask.npy"),
        ("boundary.gamma", 1),
        ("boundary.left.value", "1 / x"),
    ],
)
def test_a_bad_value_is_named_by_its_key(key, value):
    with pytest.raises(InputError, match=f"^{key}: "):
        Problem(override(tables(), {key: value}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_as_people_save_them(encoding):
    text = "# Größe in µm\n" + ANNULUS.replace("kappa =", "Kappa =").replace('"dirichlet"', '"Dirichlet"')
    problem = from_text(text.replace("[solver]", "\n\n[SOLVER]").replace("\n", "\r\n"), encoding)
    assert problem.describe() == Problem.read("annulus").describe()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("My problem\n" + ANNULUS, "line 1.*with #"),
        (ANNULUS.replace("= 1e-2", "= 0,01"), "decimals with a point"),
        (ANNULUS.replace('"free"', "“free”"), "straight quotes"),
        (ANNULUS.replace("level = 6", "level = 6\nLEVEL = 5"), "twice"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "b = 1", "nested deeper"),
        ("a = {" + '"é!"\t.' * 50_000 + "a = 1}", "nested deeper"),
        ("#" * 10**6, "larger than the limit"),
    ],
    ids=range(8),
)
def test_broken_files_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        from_text(text)


def test_paths_are_relative_to_the_file_and_may_hold_spaces_and_accents(tmp_path):
    folder = tmp_path / "mes données" / "géo"
    folder.mkdir(parents=True)
    (folder / "un anneau.txt").write_bytes((DATA / "ring.txt").read_bytes())
    file = folder.parent / "p.toml"
    file.write_text(ANNULUS.replace('kind = "quarter-annulus"', "path = 'géo\\un anneau.txt'", 1), "utf-8")
    assert Problem.read(file).patch.weights.min() < 1


def test_an_override_displaces_what_it_contradicts():
    problem = Problem.read("annulus", {"observation.instants": [0.5], "discretization.elements": [3, 4]})
    assert problem.observation.intervals is None and (problem.elements, problem.time_elements) == ((3, 4), 64)
    assert problem.replace({"discretization.level": 1}).elements == (2, 2)
    assert [*map(parse_value, ["1e-3", "3x3", "[left,top]", "True", ""])] == [
        1e-3,
        "3x3",
        ["left", "top"],
        True,
        None,
    ]


def test_a_problem_is_immutable():
    frames = np.zeros((1, 4, 4))
    problem = Problem(tables(observation__images=frames, observation__instants=[1.0]))
    frames += 1
    assert not problem.replace({"observation.instants": [2.0]}).images.values.any()
    with pytest.raises(AttributeError):
        problem.end_time = 2


def test_the_fingerprint_follows_the_mathematics_only():
    def fingerprint(**changes):
        return Problem(changed(tables(equation__source=lambda t, x: t * x), **changes)).fingerprint()

    assert fingerprint() == fingerprint(solver__rtol=1e-3, discretization__elements=[4, 4])
    assert len({fingerprint(), fingerprint(geometry__size=[1, 2]), fingerprint(equation__source=lambda t, x: t)}) == 3


scalars = st.booleans() | st.integers(-2, 9) | st.integers() | st.floats() | st.text(max_size=5)
scalars |= st.sampled_from(["box", "file", "image", "robin", "free", "left", "x", "t", "/", "~nobody/a", "a" * 300])
values = st.recursive(scalars, lambda s: st.lists(s, max_size=3) | st.dictionaries(st.text(max_size=2), s, max_size=1))


@pytest.mark.filterwarnings("error")
@given(st.dictionaries(st.sampled_from([*KEYS, "boundary.left", "boundary.top.kind"]), values, min_size=1, max_size=3))
def test_any_values_give_a_problem_or_a_clean_error(changes):
    with suppress(InputError):
        assert discretise(Problem(override(tables(), changes))).state_dofs > 0


@given(st.integers(0, len(ANNULUS)), st.integers(0, 30), st.text("[]{}\"'=.,#\n\\a1 ", max_size=4))
def test_any_damage_gives_a_problem_or_a_clean_error(start, length, word):
    with suppress(InputError):
        assert from_text(ANNULUS[:start] + word + ANNULUS[start + length :]).equation.kappa > 0
