from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.problems import DATA, points_in, tables
from support.ranks import SHARED

import ptsolve
from ptsolve.readers.geometry import read_domain
from ptsolve.spaces.model import discretise, observe
from ptsolve.splines.domain import Domain
from ptsolve.splines.inversion import locate
from ptsolve.splines.shapes import quarter_annulus

RING_TEXT, RING_XML = ((DATA / name).read_text() for name in ("ring.txt", "ring.xml"))
LINEAR, QUADRATIC = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]


def on_file(path, **changes):
    return ptsolve.Problem(tables(geometry__kind="file", geometry__path=str(path), **changes))


def measure(problem, level=4):
    problem = problem.replace({"discretization.level": level})
    (probe,) = observe(problem, discretise(problem)).probes
    return probe.weights.sum()


def saved(text, encoding="utf-8"):
    Path("geometry").write_bytes(text.encode(encoding, errors="replace"))
    return Path("geometry")


def read_patch(path):
    (patch,) = read_domain(path).patches
    return patch


def test_areas():
    assert measure(ptsolve.Problem.read("annulus")) == pytest.approx(2.32843, abs=1e-5)
    for name in ("ring.txt", "ring.xml"):
        assert measure(on_file(DATA / name)) == pytest.approx(3 * np.pi / 4, rel=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Géométrie du rotor\n\n" + RING_TEXT.replace("\n", "\r\n\r\n").lower(),
        RING_TEXT.replace(" ", ";").replace("0.7", "0,7").replace("1.4", "1,4"),
        RING_TEXT.replace("2 2 1 0 1\nPATCH 1", "2 1").replace("\n1 1 0.7", "\n# poids\n1 1 0.7"),
        "\n<!-- größer -->\n" + RING_XML.replace("\n", "\r\n"),
        RING_XML.upper(),
    ],
    ids=["title", "semicolons", "v0.6", "comment-first", "upper-case"],
)
def test_files_as_people_save_them(text, encoding):
    patch, clean = read_patch(saved(text, encoding)), read_patch(DATA / "ring.txt")
    np.testing.assert_allclose(patch.control_points, clean.control_points, atol=1e-15)
    np.testing.assert_array_equal(patch.weights, clean.weights)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING_TEXT.replace("2 2 1 0 1", "2 2 3 2 1"), "the header announces more patches"),
        (RING_XML.replace("</xml>", "<Geometry/></xml>"), "patch 1: geometry type '' is not"),
        (RING_TEXT.replace("\n0 0 1 1\n", "\n0 0 1\n"), r"line 6 \(knot vector 1\)"),
        (
            RING_XML.replace('"2">1 0  2 0  1 1  2 2  0 1  0 2', '"3">1 0 0 2 0 0 1 1 1 2 2 0 0 1 0 0 2 0'),
            "curved surface",
        ),
        (RING_XML.replace("2 2  0 1", "0.2 0.2  0 1"), r"folded.* near \("),
        (RING_XML.replace("<xml>", '<!DOCTYPE xml [<!ENTITY a "1">]><xml>'), "entities are not expanded"),
        ("", "ends before"),
    ],
)
def test_unsupported_geometry_is_named(text, message):
    with pytest.raises(ptsolve.InputError, match=f"geometry.path: .*{message}"):
        on_file(saved(text))


def test_a_kink_is_named_to_the_strong_form_only():
    kinked = saved(RING_XML.replace('"2">0 0 0 1 1 1', '"1">0 0 2 4 4'))
    assert on_file(kinked).form == "weak"
    with pytest.raises(ptsolve.InputError, match=r"C⁰ knot.* at 2 in direction 2"):
        on_file(kinked, discretization__form="strong")


def test_a_singular_corner_gives_a_warning_and_the_strong_form_refuses_a_closed_patch():
    corners = ptsolve.Patch([LINEAR, LINEAR], [[[0, 0], [0, 1]], [[1, 0], [0.5, 0.5]]])
    assert "corners (0.5, 0.5)" in Domain.single(corners).warnings[0]
    loop = np.array([[1, 0], [1, 3], [-4, 0], [1, -3], [1, 0]])
    closed = ptsolve.Patch([LINEAR, [0] * 5 + [1] * 5], [loop, 2 * loop])
    with pytest.raises(ptsolve.InputError, match="closed"):
        ptsolve.Problem.read("annulus", {"geometry.patch": closed})


@pytest.mark.parametrize("form", ["strong", "weak"])
def test_the_state_is_no_smoother_than_the_patch(form):
    space = discretise(on_file(DATA / "wedge.txt", discretization__degree=3, discretization__form=form)).space
    assert np.count_nonzero(np.isclose(space.datasets()["state/knots_0"], 1 / 3)) == 2


@pytest.mark.parametrize("patch", [quarter_annulus(), read_patch(DATA / "wedge.txt")], ids=["2D", "3D"])
def test_locating_points(patch):
    parameters = np.random.default_rng(0).uniform(-0.1, 1.1, (500, patch.dimension))
    parameters[:50] = np.clip(parameters[:50], 0, 1)
    inside = (np.abs(parameters - 0.5) <= 0.5).all(axis=1)
    found = locate(patch, patch.at(parameters, 0)[()].T)
    np.testing.assert_allclose(found[inside], parameters[inside], atol=1e-9)
    assert np.isnan(found[~inside]).all()


WORDS = [
    "",
    " ",
    "\n",
    "0",
    "-1",
    "3",
    "1e308",
    "1e-320",
    "nan",
    "9" * 30,
    ",",
    ";",
    "<",
    ">",
    '"',
    "&a;",
    "\0",
    "é",
]
edits = st.lists(st.tuples(st.integers(0, 800), st.integers(0, 12), st.sampled_from(WORDS)), min_size=1, max_size=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [RING_TEXT, RING_XML], ids=["geopdes", "gismo"])
@given(edits=edits)
def test_any_damage_gives_a_patch_or_a_clean_error(text, edits):
    for start, length, word in edits:
        text = text[: start % len(text)] + word + text[start % len(text) + length :]
    with suppress(ptsolve.InputError):
        assert np.isfinite(on_file(saved(text)).patch.control_points).all()


needs_real_files = pytest.mark.skipif(not SHARED.exists(), reason="needs the real geometry files")


@needs_real_files
@pytest.mark.filterwarnings("ignore:geometry")
@pytest.mark.parametrize(
    ("name", "size", "warning"),
    [
        ("gismo/square.xml", 1, None),
        ("gismo/unitdisk.xml", np.pi, "corners"),
        ("gismo/GshapedVolume.xml", None, ...),
        ("gismo/cylinder.xml", 3 * np.pi, None),
        ("gismo/ldomain.xml", 3, None),
        ("gismo/yeti_mp2.xml", pytest.approx(6.19107, abs=5e-6), None),
        ("gismo/rectangle_with_disk_hole.xml", 128 - np.pi, None),
        ("gismo/twisted_fichera.xml", pytest.approx(2.15176, abs=5e-6), None),
        ("geopdes/geo_ring.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_ring_v06.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_thick_ring.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_Lshaped_C1.txt", 3, "det J vanishes"),
        ("geopdes/geo_plate_with_hole.txt", 16 - np.pi / 4, None),
        ("geopdes/geo_pacman.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_camembert.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_Lshaped_mp.txt", 3, None),
        ("geopdes/geo_bifurcation_mp.txt", pytest.approx(1.33733, abs=5e-6), None),
        ("geopdes/geo_2cubesd.txt", 1, None),
        ("geopdes/geo_fichera.txt", 7, None),
    ],
)
@pytest.mark.slow
def test_real_files(name, size, warning):
    """The optimum is near y = t + x. The source is a little too large for that, so that the control is not zero."""
    data = {"equation__initial": "x", "boundary__value": "t + x", "observation__target": "t + x"}
    problem = on_file(SHARED / name, discretization__time_elements=2, equation__source=1.01, **data)
    problem = problem.replace(
        {"discretization.level": 5 - problem.patch.dimension + (len(problem.domain.patches) == 1)}
    )
    result, x = ptsolve.solve(problem), points_in(problem, 105)
    np.testing.assert_allclose(result.state(1, x), 1 + x[:, 0], atol=0.01 * np.ptp(x[:, 0]))
    assert size is None or measure(problem) == (pytest.approx(size, rel=1e-7) if np.isscalar(size) else size)
    warnings = result.summary["warnings"]
    assert warning is ... or (warning in warnings[0] if warning else not warnings)


@needs_real_files
def test_a_real_surface_is_refused():
    with pytest.raises(ptsolve.InputError, match="curved surface"):
        on_file(SHARED / "gismo/simple.xml")


@needs_real_files
@pytest.mark.filterwarnings("ignore:geometry")
def test_the_real_l_shape_has_the_true_maximum():
    steady = {"equation__kappa": 1.0, "equation__source": 1, "equation__end_time": 20.0}
    for name in ("geo_Lshaped_C1.txt", "geo_Lshaped_mp.txt"):
        problem = on_file(
            SHARED / "geopdes" / name, discretization__level=5, discretization__time_elements=16, **steady
        )
        assert ptsolve.solve(problem).state(20, points_in(problem, 9000)).max() == pytest.approx(0.1494, rel=3e-3)
