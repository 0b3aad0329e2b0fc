"""Iteration counts and condition numbers against the paper and the theory; robustness to scale."""

import itertools

import numpy as np
import pytest
from support.marks import slow
from support.problems import DATA, changed, example, points_in, rms, tables

import ptsolve

# Table 5 of Mardal, Sogn and Takacs: levels 2 to 5 by α = 1, 1e-2, 1e-4, 1e-6.
TABLE_5 = {
    "cholesky": [[28, 36, 29, 24], [29, 41, 37, 29], [30, 44, 48, 28], [30, 43, 52, 39]],
    "multigrid": [[40, 47, 50, 46], [46, 48, 62, 63], [46, 52, 59, 64], [65, 57, 65, 75]],
}


def iterations(problem):
    return ptsolve.solve(problem).summary["iterations"]


@pytest.mark.parametrize("level", [2, 3, 4, slow(5)])
@pytest.mark.parametrize("blocks", TABLE_5)
def test_no_more_iterations_than_table_5(level, blocks):
    for alpha, printed in zip([1, 1e-2, 1e-4, 1e-6], TABLE_5[blocks][level - 2], strict=True):
        problem = example("annulus", discretization__level=level, objective__alpha=alpha, solver__blocks=blocks)
        assert iterations(problem.replace({"solver.formulation": "3x3"})) <= printed
        if blocks == "cholesky":
            assert iterations(problem) <= 9


OBSERVATIONS = {
    "all": {},
    "intervals": {"observation__intervals": [[0.1, 0.15], [0.6, 0.7]]},
    "instants": {"observation__instants": [0.3, 0.8]},
    "region": {"observation__region": "(x - 1)^2 + (y - 1)^2 < 0.1"},
    "sides": {"observation__sides": ["right"], "boundary__right__kind": "neumann"},
}


@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_exact_blocks_need_at_most_12_iterations(kind):
    base = tables(
        geometry__kind="quarter-annulus",
        observation__target="sin(4*t) * (x > y)",
        equation__initial="x * y",
        discretization__level=4,
        solver__blocks="cholesky",
        **OBSERVATIONS[kind],
    )
    for alpha, kappa in itertools.product([1, 1e-3, 1e-8], [1e-3, 0.1, 10]):
        assert iterations(changed(base, objective__alpha=alpha, equation__kappa=kappa)) <= 12


@pytest.mark.parametrize(
    ("degree", "space", "printed"), [(2, "reduced", 1.66), (3, "reduced", 1.74), (2, "smooth", 15.82)]
)
def test_condition_numbers_of_table_4(degree, space, printed):
    problem = example(
        "annulus",
        discretization__level=4,
        discretization__degree=degree,
        discretization__control_space=space,
        solver__estimate_condition=True,
    )
    assert ptsolve.solve(problem).summary["condition"] == pytest.approx(printed, rel=0.05)


@pytest.mark.parametrize("formulation", ["condensed", "2x2", "3x3"])
def test_scaling_the_data_scales_the_answer(formulation):
    def solve(s):
        data = {"equation__initial": f"{s}*x*y", "equation__source": f"{s}*t", "boundary__value": f"{s}*x*y"}
        return ptsolve.solve(tables(observation__target=f"{s}*cos(x*t)", solver__formulation=formulation, **data))

    unit, x = solve(1), points_in(ptsolve.Problem(tables()))
    for scale in (1e12, 1e-30):
        scaled = solve(scale)
        assert scaled.summary["iterations"] == unit.summary["iterations"]
        assert scaled.summary["objective"] / scale**2 == pytest.approx(unit.summary["objective"], rel=1e-9)
        np.testing.assert_allclose(scaled.state(0.4, x) / scale, unit.state(0.4, x), atol=1e-9)
    zero = solve(0)
    assert (zero.summary["converged"], zero.summary["iterations"], zero.summary["objective"]) == (True, 0, 0)
    assert not zero.state(0.4, x).any() and not zero.control(0.4, x).any()


@pytest.mark.parametrize("blocks", ["cholesky", "multigrid", "diagonalization", "hybrid"])
def test_units_do_not_matter(blocks):
    """The same problem in micrometres and hours, and in metres and seconds."""

    def solve(L, T):
        return ptsolve.solve(
            tables(
                geometry__size=[L, L, L],
                equation__kappa=0.1 * L**2 / T,
                equation__end_time=T,
                observation__target=f"t / {T} * x / {L}",
                observation__region=f"x < {L / 2}",
                objective__alpha=1e-3 * T**2,
                solver__blocks=blocks,
                solver__rtol=1e-9,
            )
        ).state(0.7 * T, np.full((1, 3), 0.4 * L))

    assert solve(1e-6, 3600.0) == pytest.approx(solve(1.0, 1.0), rel=1e-6)


def test_stronger_multigrid_needs_fewer_iterations():
    problem = example("annulus", discretization__level=5, equation__kappa=1.0, solver__blocks="multigrid")
    weak = iterations(problem.replace({"solver.multigrid_cycle": "v", "solver.multigrid_steps": 1}))
    assert weak > iterations(problem) > iterations(problem.replace({"solver.multigrid_cycles": 3}))


def test_masked_3d_iterations_do_not_grow_as_alpha_falls():
    problem = example("tracer", discretization__elements=[12, 14, 10], discretization__time_elements=12)
    for alpha in (1e-3, 1e-6):
        summary = ptsolve.solve(problem.replace({"objective.alpha": alpha})).summary
        assert summary["blocks"] == "hybrid" and summary["iterations"] < 70


def test_auto_follows_geometry_and_memory():
    def chosen(**changes):
        return ptsolve.solve(example("annulus", **changes)).summary["blocks"]

    assert chosen(discretization__level=2) == "cholesky"
    assert chosen() == "diagonalization"
    masked = {"observation__region": "x*y < 1", "observation__intervals": None, "objective__alpha": 1e-7}
    assert "cholesky" in chosen(**masked)
    needed = ptsolve.solve(example("annulus", solver__estimate_condition=True, discretization__level=4))
    assert needed.summary["blocks"] == "cholesky"


def test_left_handed_patch_gives_the_same_optimum():
    ring = ptsolve.Problem(tables(geometry__kind="file", geometry__path=str(DATA / "ring.txt"))).patch
    mirrored = ptsolve.Patch([b.knots for b in ring.bases], ring.control_points[::-1], ring.weights[::-1])
    base = tables(observation__target="t*x", boundary__kind="robin", boundary__gamma=1, boundary__value="y")
    problems = [ptsolve.Problem(changed(base, geometry__patch=patch, solver__rtol=1e-10)) for patch in (ring, mirrored)]
    x = points_in(problems[0])
    assert rms(np.subtract(*(ptsolve.solve(problem).state(0.5, x) for problem in problems))) < 1e-9


def test_an_unreachable_tolerance_is_not_reported_as_converged():
    with pytest.raises(ptsolve.NotConvergedError, match="rtol") as caught:
        ptsolve.solve(example("annulus", discretization__level=4, equation__kappa=10.0, solver__rtol=1e-16))
    assert caught.value.solution.summary["converged"] is False


def test_dirichlet_data_do_not_loosen_the_tolerance_on_fine_grids():
    problem = tables(geometry__size=[1.0], boundary__value="1 + t", equation__initial=1, discretization__level=8)
    loose, tight = (ptsolve.solve(changed(problem, observation__target="x", solver__rtol=r)) for r in (1e-6, 1e-10))
    assert np.abs(loose.state(0.5, np.linspace(0, 1)) - tight.state(0.5, np.linspace(0, 1))).max() < 1e-5


@pytest.mark.parametrize("formulation", ["condensed", "3x3"])
def test_a_large_baseline_does_not_spoil_the_control(formulation):
    def control_norm(baseline):
        problem = tables(
            boundary__kind="neumann",
            equation__initial=baseline,
            observation__target=f"{baseline} + t * cos(3*x)",
            observation__instants=[0.4, 0.8],
            observation__region="x + y < 1",
            objective__alpha=1e-6,
            discretization__level=3,
            solver__formulation=formulation,
            solver__max_iterations=2000,
        )
        return ptsolve.solve(problem).summary["control_norm"]

    assert control_norm(1000) == pytest.approx(control_norm(0), rel=0.02)


@pytest.mark.parametrize("formulation", ["condensed", "3x3"])
def test_a_lifting_that_is_the_optimum_to_round_off_counts_as_converged(formulation):
    problem = {
        "geometry": {"path": str(DATA / "l-shape-three.xml")},
        "equation": {"kappa": 0.1, "source": 1, "initial": "x"},
        "boundary": {"value": "t + x"},
        "observation": {"target": "t + x"},
        "objective": {"alpha": 1e-2},
        "discretization": {"level": 1, "form": "weak"},
        "solver": {"formulation": formulation},
    }
    result, point = ptsolve.solve(problem), ptsolve.Problem(problem).patch.at(np.array([[0.3, 0.6]]), 0)[()].T
    assert result.summary["converged"] and np.allclose(result.state(0.7, point), 0.7 + point[0, 0], atol=1e-12)


def test_a_control_that_is_lost_in_the_baseline_is_said_to_be():
    def solved(baseline, amplitude):
        target = f"{baseline} + {amplitude} * t * (1 + cos(pi*x))"
        problem = {"geometry": {"size": [1.0]}, "equation": {"kappa": 1, "initial": baseline}}
        problem |= {"boundary": {"kind": "neumann"}, "objective": {"alpha": 1.0}, "observation": {"target": target}}
        summary = ptsolve.solve(problem | {"discretization": {"elements": [64], "time_elements": 4}}).summary
        return summary["control_norm"] / amplitude, summary["warnings"]

    assert solved(1e4, 1e-2) == (pytest.approx(solved(0, 1)[0], rel=0.01), [])
    with pytest.warns(UserWarning, match="too small beside the data"):
        solved(1e4, 1e-6)
