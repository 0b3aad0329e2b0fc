"""ptsolve on 2 ranks against both baselines, which are checked to reach the same optimum.

For (b), the error is that of the state over the whole cylinder, against a solve one level finer. The
baseline is timed up to the first iterate that is as accurate as ptsolve's result, or within 10% of the
best that it ever gets, whichever comes first. Its imports and the error checks are not counted.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import harness
from benchmarks.baselines.stepping import iterates
from ptsolve import Problem, load
from ptsolve.arrays import Array
from ptsolve.spaces.model import discretise
from ptsolve.splines import tensor

MOVING = harness.PROBLEMS / "moving.toml"
GRID = [(np.arange(48) + 0.37) / 48] * 2


def against_paper(level: int, folder: Path) -> list[object]:
    changes = {"discretization.level": level}
    runs = [harness.solve("annulus", changes, 2, "-o", folder / "a.h5") for _ in range(2)]
    ours = min(runs, key=lambda run: run["wall"])
    count = harness.solve("annulus", changes | {"solver.formulation": "3x3", "solver.blocks": "cholesky"}, 2)[
        "iterations"
    ]
    theirs = harness.timed("python", None, "-m", "benchmarks.baselines.paper", str(level), str(count))
    gap = abs(theirs["objective"] / ours["objective"] - 1)
    if not gap < 1e-4:
        raise SystemExit(f"baseline (a) reaches another optimum: {theirs['objective']} for {ours['objective']}")
    return _row(f"(a), level {level}", ours["wall"], theirs["wall"], count, f"objectives differ by {gap:.0e}")


def against_stepping(level: int, alpha: float, folder: Path) -> list[object]:
    changes = {"discretization.level": level, "objective.alpha": alpha}
    problem = Problem.read(MOVING, changes)
    space = harness.strong_space(discretise(problem)).grid
    times = np.linspace(0, 1, problem.time_elements + 1)

    def states(path: Path) -> Array:
        fields = load(path)._fields
        return np.array([fields.state(t).on_grid(GRID) for t in times])

    harness.solve(MOVING, changes | {"discretization.level": level + 1, "solver.rtol": 1e-8}, 2, "-o", folder / "b.h5")
    reference = states(folder / "b.h5")
    ours = min(harness.solve(MOVING, changes, 2, "-o", folder / "b.h5")["wall"] for _ in range(2))
    our_error = np.linalg.norm(states(folder / "b.h5") - reference) / np.linalg.norm(reference)
    errors, seconds, values = [], [0.0], tensor.collocation(space.bases, GRID)
    start = time.perf_counter()
    for Y, reduction in iterates(problem):
        seconds.append(seconds[-1] + time.perf_counter() - start)
        full = np.pad(Y.reshape(len(Y), *space.free_shape), [(0, 0), (1, 1), (1, 1)])
        errors.append(np.linalg.norm(values(full) - reference) / np.linalg.norm(reference))
        if (
            errors[-1] <= our_error
            or reduction < 1e-7
            or (len(errors) > 40 and min(errors[-30:]) > 0.97 * min(errors[:-30]))
        ):
            break
        start = time.perf_counter()
    if not min(errors) < 0.05:
        raise SystemExit(f"baseline (b) reaches another optimum: its error is {min(errors):.2g}")
    first = int(np.argmax(np.array(errors) <= max(our_error, 1.1 * min(errors))))
    accuracy = f"errors {our_error:.1e} and {errors[first]:.1e}"
    return _row(f"(b), level {level}, α = {alpha:g}", ours, seconds[first + 1], first + 1, accuracy)


def _row(name: str, ours: float, theirs: float, iterations: int, agreement: str) -> list[object]:
    return [name, f"{ours:.2f}", f"{theirs:.1f}", iterations, f"{theirs / ours:.1f}", agreement]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="on coarse grids, to check the baselines only")
    quick = parser.parse_args().quick
    with TemporaryDirectory() as folder:
        rows = [against_paper(4 if quick else 6, Path(folder))]
        rows += [against_stepping(5 if quick else 7, alpha, Path(folder)) for alpha in (1e-3, 1e-6)]
    print(harness.table(["baseline", "ptsolve, s", "baseline, s", "its iterations", "ratio", "agreement"], rows))


if __name__ == "__main__":
    main()
