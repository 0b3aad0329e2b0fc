"""Which form a problem gets, and what stays in the strong one."""

import shutil

import numpy as np
import pytest
from support import ranks
from support.patches import sector
from support.problems import DATA, example, points_in, tables

import ptsolve

L_SHAPE = {"geometry__kind": "file", "geometry__path": str(DATA / "l-shape-one.txt")}
OBSTACLES = {
    "several patches": {"geometry__kind": "file", "geometry__path": str(DATA / "l-shape-three.xml")},
    "closed": {"geometry__patch": sector(1, 2, 4)},
    "C⁰ knot": {"geometry__patch": sector(1, 2, 2)},
    "kappa is not one number": {"equation__kappa": "1 + x"},
    "reaction is not one number": {"equation__reaction": "x"},
    "tensor": {"equation__tensor": [[1, 0], [0, 2]]},
    "initial state is unknown": {"equation__initial": "unknown", "observation__target": "x"},
    "from the images": {
        "boundary__value": "images",
        "observation__images": np.ones((2, 4, 4)),
        "observation__instants": [0, 1],
    },
}


def problem(**changes):
    return ptsolve.Problem(tables(**changes))


def test_auto_is_weak_unless_the_problem_is_the_papers():
    assert (problem().form, problem().warnings) == ("weak", ())
    assert problem(solver__formulation="condensed").form == "weak"
    assert problem(solver__formulation="2x2").form == problem(solver__formulation="3x3").form == "strong"
    assert problem(discretization__control_space="discontinuous").form == example("annulus").form == "strong"
    asked = problem(discretization__control_space="smooth", discretization__form="weak")
    assert asked.form == "weak" and "control_space applies to the strong form only" in asked.warnings[0]


@pytest.mark.parametrize("cause", OBSTACLES)
def test_the_strong_form_is_refused_where_it_does_not_apply(cause):
    assert problem(**OBSTACLES[cause]).warnings == ()
    with pytest.raises(ptsolve.InputError, match=f"discretization.form: the strong form does not apply.*{cause}"):
        problem(discretization__form="strong", **OBSTACLES[cause])
    papers = problem(solver__formulation="3x3", **OBSTACLES[cause])
    assert papers.form == "weak" and cause in papers.warnings[-1]


def test_the_strong_form_is_warned_of_at_a_reentrant_corner():
    assert "the strong form is wrong here" in problem(discretization__form="strong", **L_SHAPE).warnings[-1]
    assert problem(solver__formulation="2x2", **L_SHAPE).form == "weak"


@pytest.mark.filterwarnings("ignore:geometry")
@pytest.mark.parametrize("blocks", ["cholesky", "shared-cholesky", "multigrid", "diagonalization", "hybrid"])
@pytest.mark.parametrize("geometry", [L_SHAPE, {"geometry__patch": sector(0, 1, 1)}], ids=["corner", "collapsed"])
def test_released_block_solvers_run_on_any_patch(geometry, blocks):
    seen = {"observation__target": "t*x", "observation__region": "x < 0.8", "observation__instants": [0.5, 1]}
    named, auto = (ptsolve.solve(problem(solver__blocks=name, **geometry, **seen)) for name in (blocks, "auto"))
    assert named.summary["objective"] == pytest.approx(auto.summary["objective"], rel=1e-8)


@pytest.mark.parametrize("count", [1, 2])
def test_a_released_checkpoint_resumes_in_the_strong_form(count):
    """Release 53acb74 wrote it after iteration 3, and itself went on from it to this objective."""
    command = ["solve", "boundary", "--set", "discretization.level=2", "-o", "out.h5"]
    shutil.copy(DATA / "checkpoint-v1.h5", "out.h5.checkpoint")
    resumed = ranks.summary(count, *command)
    assert resumed["form"] == "strong" and "checkpoint is in the strong form" in resumed["warnings"][0]
    assert resumed["objective"] == pytest.approx(0.0011663647728790251, rel=1e-9)
    np.testing.assert_array_equal(
        ptsolve.load("out.h5").residuals[:3], ptsolve.load(DATA / "checkpoint-v1.h5").residuals[:3]
    )


def test_a_released_checkpoint_is_refused_if_the_weak_form_is_asked_for():
    shutil.copy(DATA / "checkpoint-v1.h5", "out.h5.checkpoint")
    with pytest.raises(ptsolve.InputError, match="belongs to a different problem"):
        ptsolve.solve(example("boundary", discretization__level=2, discretization__form="weak"), output="out.h5")


@pytest.mark.parametrize(
    "changes",
    [
        {"equation__kappa": lambda x, y: 0.1 + x * y},
        {"equation__reaction": lambda x: x, "equation__background": 2.0},
        {"equation__tensor": np.linspace(1, 2, 20).reshape(4, 5)},
        {"equation__tensor": [[lambda y: 1 + y, 0], [0, 1]]},
    ],
    ids=["kappa", "reaction", "image", "tensor"],
)
def test_a_result_keeps_the_effect_of_what_its_tables_cannot_hold(changes):
    given = problem(
        boundary__kind="robin", boundary__gamma=1, boundary__value="t*y", observation__target="x", **changes
    )
    x, solved = points_in(given), ptsolve.solve(given, output="out.h5")
    np.testing.assert_allclose(ptsolve.load("out.h5").control(0.4, x), solved.control(0.4, x), atol=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"boundary__value": "images"}, 'boundary.value: "images" needs observation.images'),
        (OBSTACLES["from the images"] | {"boundary__kind": "exchange", "boundary__transfer": 1}, "they need a mask"),
        ({"equation__kappa": "x - 0.5"}, r"equation.kappa: must be positive, but is -0.\d+ at \("),
        ({"equation__kappa": {"steel": 1}}, "equation.kappa: there is no region .steel"),
        ({"equation__tensor": [[1, 2], [2, 1]]}, "equation.tensor: must be positive definite"),
        ({"boundary__inlet": {"where": "x + y < 0.5"}}, "boundary.inlet: `where` holds on only a part of the left"),
        (OBSTACLES["several patches"] | {"geometry__regions": {"a": [0, 7]}}, "there is no patch 7"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ptsolve.InputError, match=message):
        problem(**changes)
