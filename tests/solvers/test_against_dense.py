"""Every formulation, block solver and rank count against one dense solve of the assembled KKT system."""

from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from support import ranks
from support.dense import Dense
from support.marks import slow
from support.problems import DATA, changed, tables

import ptsolve
from ptsolve.run.launch import job_on

COMMON = {
    "equation__source": "sin(3*t + x)",
    "equation__initial": "cos(2*x)",
    "observation__target": "t * cos(x) + x*x",
    "discretization__form": "strong",
    "solver__rtol": 1e-11,
}
ANNULUS = {"geometry__kind": "quarter-annulus", "discretization__elements": [3, 2]}
MIXED = {
    "boundary__left__kind": "neumann",
    "boundary__left__value": "t * x + 1",
    "boundary__right__kind": "robin",
    "boundary__right__gamma": 1.5,
    "boundary__right__value": "cos(t * x)",
    "equation__reaction": 0.7,
}
FLUX = {
    "boundary__kind": "robin",
    "boundary__gamma": 0.5,
    "boundary__value": "t + x",
    "equation__reaction": 0.3,
}
WINDOWS = {"observation__intervals": [[0.1, 0.3], [0.7, 1.0]]}
INSTANTS = {"observation__instants": [0.0, 0.3, 0.9], "discretization__time_elements": 3}
RING = {
    "geometry__kind": "file",
    "geometry__path": str(DATA / "ring.txt"),
    "discretization__elements": [2, 2],
}
WEDGE = {"geometry__kind": "file", "geometry__path": str(DATA / "wedge.txt")}
CASES = {
    name: tables(**COMMON | changes)
    for name, changes in {
        "annulus": ANNULUS | WINDOWS,
        "box-mixed": MIXED | INSTANTS | {"geometry__size": [1.0, 2.0], "discretization__elements": [3, 2]},
        "ring-sides": RING | FLUX | {"observation__sides": ["right", "top"]},
        "region": ANNULUS | MIXED | {"observation__region": "x < y + 0.2"},
        "both": INSTANTS | {"observation__region": "x + y < 1.2", "discretization__elements": [2, 3]},
        "side-windows": ANNULUS | MIXED | WINDOWS | {"observation__sides": ["left"]},
        "reduced": RING | MIXED | {"discretization__degree": 3, "discretization__control_space": "reduced"},
        "smooth": ANNULUS | WINDOWS | {"discretization__control_space": "smooth"},
        "rod": MIXED
        | {"geometry__size": [2.0], "discretization__degree": 4, "equation__end_time": 2.5}
        | {"discretization__elements": [7], "discretization__time_elements": 12},
        "cube": FLUX
        | {
            "geometry__size": [1.0, 0.5, 2.0],
            "discretization__level": 1,
            "discretization__elements": [2, 1, 2],
        },
        "wedge": WEDGE | FLUX | {"discretization__level": 1, "discretization__elements": [2, 1, 1]},
        "one-element": {"discretization__level": 0},
    }.items()
}
FORMULATIONS = ["condensed", "2x2", "3x3"]
BLOCKS = ["cholesky", "shared-cholesky", "multigrid", "diagonalization", "hybrid"]


def dense_for(name, knots):
    return Dense(ptsolve.Problem(CASES[name]), knots[0], knots[1:])


@pytest.fixture(scope="module")
def references():
    known = {}

    def reference(name, path):
        if name not in known:
            with h5py.File(path) as file:
                axes = range(file["geometry/weights"].ndim)
                dense = dense_for(name, [file["state/time_knots"][:], *(file[f"state/knots_{k}"][:] for k in axes)])
            y, u, misfit, norm = dense.solve()
            known[name] = y, misfit, norm, dense.volume.x, dense.control_at_gauss_points(u, 0.43)
        return known[name]

    return reference


@pytest.mark.parametrize("count", [slow(1), 2, slow(3)])
def test_all_formulations_match_the_dense_solve(count, references, tmp_path):
    # Over the three rank counts, each formulation meets three of the five block solvers on each case.
    runs = {
        f"{name} {formulation}": changed(
            case,
            solver__formulation=formulation,
            solver__blocks=BLOCKS[(i + j + count) % len(BLOCKS)],
            solver__max_iterations=3000,
        )
        for i, (name, case) in enumerate(CASES.items())
        for j, formulation in enumerate(FORMULATIONS)
    }
    ranks.solve_all(count, runs, tmp_path)
    for run in runs:
        path = tmp_path / f"{run}.h5"
        y, misfit, norm, points, control = references(run.split()[0], path)
        result = ptsolve.load(path)
        with h5py.File(path) as file:
            np.testing.assert_allclose(file["state/coefficients"][:].ravel(), y, atol=1e-8, err_msg=run)
        assert result.summary["ranks"] == count
        assert result.summary["misfit"] == pytest.approx(misfit, rel=1e-8), run
        assert result.summary["control_norm"] == pytest.approx(norm, rel=1e-8), run
        np.testing.assert_allclose(result.control(0.43, points), control, atol=1e-7, err_msg=run)


@pytest.mark.parametrize("name", ["annulus", "box-mixed", "ring-sides", "region", "rod", "cube", "wedge"])
def test_fast_preconditioner_equals_the_dense_inverse(name):
    problem = ptsolve.Problem(changed(CASES[name], solver__blocks="cholesky"))
    with job_on(None, False) as job, ExitStack() as stack:
        from ptsolve.solvers.setup import build_parts

        d, alpha = job.discretise(problem), problem.objective.alpha
        parts, _ = build_parts(d.equation, d.observed, None, alpha, problem.solver, 1e9, stack, lambda *_: None)
        dense = dense_for(name, [d.model.time.basis.knots, *(basis.knots for basis in d.model.space.grid.bases)])
        r = np.random.default_rng(0).standard_normal(d.lifting.shape)
        loads, solved = np.empty((2, *parts.frequencies.shape))
        parts.blocks.solve(parts.frequencies.from_loads(r, loads), solved)
        fast = parts.frequencies.add_to_state(solved, np.zeros_like(r)).ravel()[dense.free] / alpha
    exact = np.linalg.solve(dense.P[dense.free][:, dense.free], r.ravel()[dense.free])
    assert np.abs(fast - exact).max() < 1e-10 * np.abs(exact).max()
