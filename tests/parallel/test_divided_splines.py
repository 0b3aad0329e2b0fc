"""The spline spaces, divided among ranks in space: each must do just what it does undivided."""

import json

import h5py
import numpy as np
import pytest
from support import ranks, slabs
from support.marks import slow
from support.problems import changed, points_in

import ptsolve
from ptsolve.spaces.patch.image_fit import filled, filled_layers

SENSORS = {"A": [0.1, 0.2], "B": [0.5, 0.5], "C": [0.9, 0.7]}
# The case, its formulation and blocks, and the grids (ranks, of which in space) to solve it on.
RUNS = [
    ("weak-box", "condensed", "auto", [(2, 2), (8, 4)]),
    ("weak-box", "3x3", "cholesky", [(3, 3)]),
    ("weak-box-images", "condensed", "diagonalization", [(4, 2)]),
    ("weak-box-region", "2x2", "hybrid", [(2, 2)]),
    ("weak-box-sensors", "condensed", "cholesky", [(4, 2)]),
    ("weak-box-python", "condensed", "cholesky", [(4, 2)]),
    ("weak-layered", "condensed", "cholesky", [(4, 2)]),
    ("weak-ring", "condensed", "diagonalization", [(8, 4)]),
    ("weak-solid", "condensed", "diagonalization", [(2, 2)]),
    ("weak-warped", "condensed", "cholesky", [(2, 2)]),
    ("weak-halves", "condensed", "multigrid", [(2, 2)]),
    ("weak-halves-region", "2x2", "cholesky", [(3, 3)]),
    ("strong-box", "2x2", "diagonalization", [(3, 3)]),
    ("strong-box-free", "condensed", "multigrid", [(2, 2)]),
    ("strong-box-python", "condensed", "shared-cholesky", [(4, 2)]),
    ("strong-ring", "condensed", "cholesky", [(3, 3), (8, 4)]),
    ("strong-ring-sides", "3x3", "cholesky", [(2, 2)]),
    ("strong-turned", "condensed", "diagonalization", [(4, 2)]),
    ("strong-reduced", "condensed", "cholesky", [(2, 2)]),
    ("strong-smooth", "3x3", "diagonalization", [(3, 3)]),
]
SOLVE = """
    import json, sys, ptsolve
    for name, tables in json.load(open(sys.argv[1])).items():
        if "python" in name:  # a result file must hold what these drive
            tables["equation"]["source"] = lambda t, x, y: x * t + y
            tables["boundary"]["left"]["value"] = tables["boundary"]["top"]["value"] = lambda t, x, y: x + t * y
        if "weak-box-python" in name:
            tables["equation"]["kappa"] = lambda x, y: 0.1 + x * y
        ptsolve.solve(tables, output=f"{name}.h5")
"""


def problems(folder):
    cases = slabs.cases(folder)
    (folder / "log.csv").write_text("t,A,B,C\n0,1,1,1\n0.3,1,2,3\n1,2,1,0\n")
    return cases | {
        "weak-box-sensors": cases["weak-box"] | {"observation": {"sensors": f"{folder}/log.csv", "points": SENSORS}},
        "strong-box-free": changed(cases["strong-box"], observation__target="free"),
        "weak-box-python": cases["weak-box"],
        "strong-box-python": cases["strong-box"],
    }


def solved(folder, count, in_space, runs):
    """The result files, by run."""
    cases, files, listed = problems(folder), {}, {}
    for case, formulation, blocks, _ in runs:
        name = folder / f"{case}-{formulation}-{count}"
        solver = {"formulation": formulation, "blocks": blocks, "space_ranks": in_space, "rtol": 1e-8}
        files[case, formulation], listed[str(name)] = f"{name}.h5", cases[case] | {"solver": solver}
    (folder / "runs.json").write_text(json.dumps(listed))
    ranks.succeeded(ranks.python(count, SOLVE, folder / "runs.json"))
    return files


@pytest.fixture(scope="module")
def undivided(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slabs")
    return folder, solved(folder, 1, 1, RUNS)


def shapes(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: getattr(item, "shape", None)}))
    return {name: shape for name, shape in found.items() if name.startswith(("state", "target", "forcing", "stiff"))}


@pytest.mark.parametrize(
    "grid", [(2, 2), slow((3, 3)), slow((4, 2)), slow((8, 4))], ids="{0[0]}-ranks-{0[1]}-in-space".format
)
def test_the_saved_answer_is_that_of_one_rank(grid, undivided):
    folder, expected = undivided
    for run, path in solved(folder, *grid, [run for run in RUNS if grid in run[-1]]).items():
        divided, alone = ptsolve.load(path), ptsolve.load(expected[run])
        assert divided.summary["space_ranks"] == grid[1]
        assert abs(divided.summary["iterations"] - alone.summary["iterations"]) <= 2, run
        assert shapes(path) == shapes(expected[run]), run
        points = points_in(ptsolve.Problem(problems(folder)[run[0]]), 20)
        for field, tolerance in ("state", 1e-5), ("control", 1e-3):
            found, wanted = (getattr(result, field)(0.7, points) for result in (divided, alone))
            assert np.abs(found - wanted).max() <= tolerance * np.abs(wanted).max(), (run, field)


@pytest.mark.slow
def test_a_share_computes_its_part_of_the_whole(tmp_path):
    program = """
        import json, sys, ptsolve
        from mpi4py import MPI
        from ptsolve.parallel.grid import arranged
        from support import slabs
        with arranged(MPI.COMM_WORLD, 3) as grid:
            for name, tables in json.load(open(sys.argv[1])).items():
                print(name, file=sys.stderr)
                slabs.compare(ptsolve.Problem(tables), grid)
    """
    (tmp_path / "cases.json").write_text(json.dumps(slabs.cases(tmp_path)))
    ranks.succeeded(ranks.python(3, program, tmp_path / "cases.json"))


def test_a_formula_that_fails_on_one_slab_fails_on_all_ranks(tmp_path):
    program = """
        import json, sys, ptsolve
        from mpi4py import MPI
        for key, tables in json.load(open(sys.argv[1])):
            try:
                ptsolve.solve(tables)
            except ptsolve.InputError as error:
                assert key in str(error) and "only for" in str(error), error
            else:
                raise AssertionError(key)
    """
    cases, keys = slabs.cases(tmp_path), ["equation.initial", "equation.source", "observation.target"]
    pairs = [(case, key) for case in ("strong-box", "weak-box") for key in keys]
    pairs += [("weak-box", "equation.kappa"), ("weak-box", "observation.region"), ("weak-box", "boundary.top.value")]
    bad = "1 + sqrt(abs(x - 17 / 18) - 0.001)"  # NaN at a Gauss point that the problem's own checks skip
    listed = [(key, changed(cases[case], solver__space_ranks=2, **{key: bad})) for case, key in pairs]
    (tmp_path / "cases.json").write_text(json.dumps(listed))
    ranks.succeeded(ranks.python(2, program, tmp_path / "cases.json"))


@pytest.mark.parametrize("missing", [0.0, 0.3, 0.995])
def test_gaps_in_an_image_are_filled_alike_slab_by_slab(missing):
    random = np.random.default_rng(0)
    image = np.where(random.random((120, 9)) < missing, np.nan, random.random((120, 9)))
    pieces = [filled_layers(image, slice(start, start + 15)) for start in range(0, 120, 15)]
    assert np.allclose(np.vstack(pieces), filled(image), rtol=0, atol=1e-13)


@pytest.mark.slow
def test_incomplete_factors_on_slabs_take_the_same_iterations():
    size = ["--set", "discretization.elements=[21,8,8]", "--set", "discretization.time_elements=6"]
    solve = ["solve", "tracer", *size, "--set", "objective.alpha=1e-3", "--set", "solver.blocks=hybrid"]
    whole, divided = (ranks.summary(count, *solve, "--set", f"solver.space_ranks={count}") for count in (1, 4))
    assert abs(divided["iterations"] - whole["iterations"]) <= 1
    assert divided["objective"] == pytest.approx(whole["objective"], rel=1e-6)
