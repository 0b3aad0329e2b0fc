"""The weak form in every formulation, with every block solver and on 1 to 3 ranks, against one dense solve."""

import h5py
import numpy as np
import pytest
from support import ranks
from support.dense_weak import DenseWeak
from support.marks import slow
from support.patches import brick, half_ring, saved, sector, turned
from support.problems import DATA, changed, tables

import ptsolve

COMMON = {
    "equation__source": "sin(3*t + x)",
    "equation__initial": "cos(2*x)",
    "equation__end_time": 1.0,
    "observation__target": "t * cos(x) + x*x",
    "discretization__form": "weak",
    "discretization__time_elements": 3,
    "solver__rtol": 1e-11,
    "solver__max_iterations": 3000,
}
MIXED = {
    "boundary__value": "1 - t",
    "boundary__left": {"kind": "neumann", "value": "t * x + 1"},
    "boundary__right": {"kind": "robin", "gamma": 1.5, "value": "cos(t * x)"},
    "equation__reaction": 0.7,
    "equation__background": 2.0,
}
EXCHANGE = {"boundary__kind": "exchange", "boundary__transfer": 0.4, "boundary__value": "t + x"}
WINDOWS, INSTANTS = {"observation__intervals": [[0.1, 0.3], [0.7, 1.0]]}, {"observation__instants": [0.0, 0.3, 0.9]}
UNKNOWN = {"equation__initial": "unknown"}
ANNULUS, COARSE = {"geometry__kind": "quarter-annulus"}, {"discretization__elements": [2, 2]}
TWO_MATERIALS = {"geometry__regions": {"a": [0], "b": [1]}, "equation__kappa": {"a": 0.02, "b": 3.0}}
FORMULATIONS = ["condensed", "2x2", "3x3"]
ON_ANY_MESH = ["cholesky", "shared-cholesky", "multigrid", "auto"]
ON_SMOOTH = [*ON_ANY_MESH, "diagonalization", "hybrid"]


def smooth_cases():
    return {
        "modes": MIXED | INSTANTS | {"geometry__size": [1.0, 2.0], "discretization__elements": [3, 2]},
        "box-region": EXCHANGE | UNKNOWN | WINDOWS | {"observation__region": "x + y < 1.2"},
        "box-tensor": MIXED | {"equation__tensor": [[2, 0], [0, 0.1]], "observation__sides": ["left", "right"]},
        "cube": EXCHANGE | {"geometry__size": [1.0, 0.5, 2.0], "discretization__elements": [2, 1, 1]},
        "rod": MIXED | {"geometry__size": [2.0], "discretization__degree": 4, "objective__persistence": 0.3},
        "annulus": ANNULUS | MIXED | INSTANTS | {"observation__region": "x < y + 0.2"},
        "wedge": EXCHANGE
        | {"geometry__kind": "file", "geometry__path": str(DATA / "wedge.txt"), "discretization__elements": [2, 1, 1]},
        "one-element": {"discretization__level": 0, "discretization__time_elements": 1},
    }


def other_cases(folder):
    (folder / "log.csv").write_text("t,a,b\n0,1,\n0.21,0.5,0.2\n0.55,,0.4\n0.9,0.1,0.8\n")
    sensors = {
        "observation__target": None,
        "observation__sensors": str(folder / "log.csv"),
        "observation__points": {"a": [1.0, 0.7], "b": [-0.3, 1.8]},
    }
    ring = saved(half_ring(), folder / "ring.txt") | COARSE
    cubes = [brick([0, 0, 0], [1, 1, 1]), turned(brick([1, 0, 0], [1.5, 1, 1]), (2, 0, 1), (True, False, True))]
    inlet = {"boundary__inlet": {"where": "(y < 1e-9) & (x > 0)", "kind": "dirichlet", "value": "2 * t"}}
    return {
        "materials": ring | TWO_MATERIALS | EXCHANGE | inlet | WINDOWS | {"equation__reaction": {"a": 0, "b": 1}},
        "formulas": ANNULUS
        | MIXED
        | {"equation__kappa": "0.1 + x*y", "equation__reaction": "x", "equation__tensor": [[1, "x/9"], ["x/9", "1+y"]]},
        "ring-region": ring | UNKNOWN | INSTANTS | {"observation__region": "x > -0.5", "objective__persistence": 0.2},
        "ring-sides": ring | EXCHANGE | {"observation__sides": ["bottom"]},
        "sensors": ring | EXCHANGE | UNKNOWN | sensors,
        "disc": saved([sector(0, 1, 4)], folder / "disc.txt") | EXCHANGE | {"discretization__elements": [2, 4]},
        "two-cubes": saved(cubes, folder / "cubes.txt") | TWO_MATERIALS | MIXED | {"discretization__level": 0},
    }


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """For each name, the tables and the block solvers that apply."""
    groups = (smooth_cases(), ON_SMOOTH), (other_cases(tmp_path_factory.mktemp("inputs")), ON_ANY_MESH)
    return {name: (tables(**COMMON | own), blocks) for group, blocks in groups for name, own in group.items()}


@pytest.fixture(scope="module")
def references(cases):
    known = {}

    def reference(name, path):
        if name not in known:
            problem = ptsolve.Problem(cases[name][0])
            with h5py.File(path) as file:
                state, axes = file["state"], range(problem.patch.dimension)
                prefixes = [""] if "knots_0" in state else [f"patch_{i}_" for i in range(len(problem.domain.patches))]
                knots = [[state[f"{prefix}knots_{k}"][:] for k in axes] for prefix in prefixes]
                dense = DenseWeak(problem, state["time_knots"][:], knots)
            known[name] = dense.solve(), {t: dense.at(t) for t in (0.0, 0.43, 1.0)}
        return known[name]

    return reference


@pytest.mark.parametrize("count", [slow(1), 2, slow(3)])
def test_all_formulations_match_the_dense_solve(count, cases, references, tmp_path):
    runs = {
        f"{name} {formulation}": changed(
            case, solver__formulation=formulation, solver__blocks=blocks[(i + j + 3 * count) % len(blocks)]
        )
        for i, (name, (case, blocks)) in enumerate(cases.items())
        for j, formulation in enumerate(FORMULATIONS)
        if j == 0 or count == 1 or (i + j + count) % 2
    }
    ranks.solve_all(count, runs, tmp_path)
    for run in runs:
        figures, snapshots = references(run.split()[0], tmp_path / f"{run}.h5")
        result = ptsolve.load(tmp_path / f"{run}.h5")
        assert (result.summary["form"], result.summary["ranks"]) == ("weak", count)
        assert {key: result.summary[key] for key in figures} == pytest.approx(figures, rel=1e-7), run
        for t, (x, state, control) in snapshots.items():
            np.testing.assert_allclose(result.state(t, x[::5]), state[::5], atol=1e-7, err_msg=run)
            np.testing.assert_allclose(result.control(t, x[::5]), control[::5], rtol=1e-6, atol=1e-6, err_msg=run)
