"""ptsolve against baseline (c) on the simulated study of a brain: whole processes, to the same error in the state.

FOLDER holds tissue.nii.gz, as for benchmarks.brain. ptsolve has its default settings, and the baseline is tuned first.
"""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks import harness
from benchmarks.baselines.accuracy import Reference, kinks
from benchmarks.brain_study import KAPPA, REACTION, anatomy, write_study
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.spaces.model import discretise

TRUE_RATES = {f"equation.kappa.{name}": value for name, value in KAPPA.items()} | {"equation.reaction": REACTION}
FINE = {"discretization.degree": 4, "discretization.time_elements": 40, "discretization.graded_steps": 3}
POINTS = 20_000


def interior(study: Path) -> Array:
    """The centres of random voxels below the prescribed surface."""
    labels, affine = anatomy(study / "tissue.nii.gz", 1)
    voxels = np.random.default_rng(0).permutation(np.argwhere(ndimage.binary_erosion(labels > 0)))[:POINTS]
    return voxels @ affine[:3, :3].T + affine[:3, 3]


def reference(study: Path, problem: Problem, ranks: int) -> Reference:
    path = study / "reference.h5"
    harness.solve(study / "brain.toml", TRUE_RATES | FINE | {"solver.rtol": 1e-8}, ranks, "-o", path)
    return Reference.of(path, kinks(problem), interior(study))


def baseline(module: str, study: Path, ranks: int, *more: object) -> dict[str, Any]:
    order = json.dumps([str(study / "brain.toml"), TRUE_RATES, *more])
    return harness.timed("python", ranks, "-m", f"benchmarks.baselines.{module}", order)


def compare(study: Path, ranks: int, repeats: int) -> str:
    def solve() -> dict[str, Any]:
        return harness.solve(study / "brain.toml", TRUE_RATES, ranks, "-o", study / "run.h5", "--fresh")

    problem = Problem.read(study / "brain.toml")
    truth, summary = reference(study, problem, ranks), solve()
    truth.write(study / "reference.npz")
    goal = truth.error_of(study / "run.h5")
    print(f"ptsolve's error is {goal:.2e}; tuning the baseline to it", file=sys.stderr, flush=True)
    tuned = baseline("tuning", study, ranks, str(study / "reference.npz"), goal)
    scheme, iterations = tuned["scheme"], tuned["iterations"]
    pairs = [(solve(), baseline("on_voxels", study, ranks, scheme, iterations, str(study))) for _ in range(repeats)]
    ours, theirs = (min(run["wall"] for run in runs) for runs in zip(*pairs, strict=True))
    last, space = pairs[-1][1], discretise(problem).space
    Y = np.hstack([np.load(study / f"states-{rank}.npy", "r") for rank in range(ranks)])
    error = truth.error(truth.sampler(space, np.array(last["times"]))(Y))
    if not error <= 1.01 * goal:
        raise SystemExit(f"baseline (c) has the error {error:.2e}, and was tuned to {goal:.2e}")
    rows = [
        ["ptsolve", problem.time_elements, summary["iterations"], f"{goal:.1e}", f"{ours:.2f}", ""],
        ["(c)", scheme["steps"], iterations, f"{error:.1e}", f"{theirs:.2f}", f"{theirs / ours:.1f}"],
    ]
    return (
        f"{space.size:,} voxels on {ranks} ranks\n\n"
        f"{harness.table(['method', 'steps', 'iterations', 'error', 's', 'ratio'], rows)}\n\n"
        f"The baseline's grading is {scheme['grading']:g}, and its tolerances are {scheme['rtol']:.0e} and "
        f"{scheme['later_rtol']:.0e}. It takes {last['products']:,} products with the matrix."
    )


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--coarsen", type=positive, default=2, metavar="N", help="take every Nth voxel (default: 2)")
    parser.add_argument("--ranks", type=positive, default=2)
    parser.add_argument("--repeats", type=positive, default=3, help="the best of so many runs counts (default: 3)")
    arguments = parser.parse_args()
    if not (arguments.folder / "tissue.nii.gz").is_file():
        parser.error(f"{arguments.folder} holds no tissue.nii.gz")
    with TemporaryDirectory() as study:
        write_study(arguments.folder, Path(study), arguments.coarsen)
        print(compare(Path(study), arguments.ranks, arguments.repeats))


if __name__ == "__main__":
    main()
