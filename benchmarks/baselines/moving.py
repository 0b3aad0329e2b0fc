"""ptsolve's two forms against baseline (b) on `moving.toml`: whole processes, each on its best grid for each error."""

from __future__ import annotations

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.baselines.accuracy import Reference, kinks
from ptsolve import Problem
from ptsolve.spaces.model import discretise

MOVING, GRIDS = harness.PROBLEMS / "moving.toml", Path(__file__).with_name("grids.csv")
FORMS, BASELINE = ("weak", "strong"), "stepping"
REFERENCES = {1e-3: (48, 320), 1e-6: (32, 768)}  # by α, the elements across the ring and in time, of degree 4
QUICK_REFERENCE, POINTS = (16, 64), 4181
LEEWAY = 1.1  # on an error, since many iterations amplify round-off
SHORT_SECONDS = 3.0


@dataclass(frozen=True)
class Entry:
    """How a method reaches the error `goal`. Twice as many elements lie along the ring as `across` it."""

    alpha: float
    goal: float
    method: str
    across: int
    steps: int
    rule: str = ""
    iterations: int = 0

    @property
    def changes(self) -> dict[str, Any]:
        return {
            "objective.alpha": self.alpha,
            "discretization.form": "strong" if self.method == "strong" else "weak",
            "discretization.elements": [self.across, 2 * self.across],
            "discretization.time_elements": self.steps,
        }

    @property
    def grid(self) -> str:
        return f"{self.across} × {2 * self.across} × {self.steps}"


@dataclass(frozen=True)
class Run:
    entry: Entry
    seconds: float
    error: float


def entries() -> list[Entry]:
    with GRIDS.open() as stream:
        _, *rows = csv.reader(stream)
    return [Entry(float(a), float(e), m, int(n), int(steps), rule, int(k)) for a, e, m, n, steps, rule, k in rows]


def reference(alpha: float, grid: tuple[int, int], folder: Path) -> Reference:
    """At a Fibonacci lattice of points that is even in the ring's area."""
    changes = Entry(alpha, 0.0, "weak", *grid).changes | {"discretization.degree": 4, "solver.rtol": 1e-9}
    harness.solve(MOVING, changes, 2, "-o", folder / "reference.h5", "--fresh")
    k = np.arange(POINTS) + 0.5
    radii, angles = np.sqrt(1 + 3 * k / POINTS), np.pi / 2 * (k * (5**0.5 - 1) / 2 % 1)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return Reference.of(folder / "reference.h5", kinks(Problem.read(MOVING)), points)


def run(entry: Entry, truth: Reference, folder: Path) -> Run:
    if entry.method in FORMS:
        seconds = harness.solve(MOVING, entry.changes, 2, "-o", folder / "run.h5", "--fresh")["wall"]
        return Run(entry, seconds, truth.error_of(folder / "run.h5"))
    output = folder / "states.npy"
    order = json.dumps([str(MOVING), entry.changes, entry.rule, entry.iterations, str(output)])
    seconds = harness.timed("python", None, "-m", "benchmarks.baselines.on_splines", order)["wall"]
    sample = truth.sampler(discretise(Problem.read(MOVING, entry.changes)).space, np.linspace(0, 1, entry.steps + 1))
    return Run(entry, seconds, truth.error(sample(np.load(output))))


def runs(folder: Path, is_quick: bool) -> Iterator[Run]:
    """The better of two, if they are short. A quick look takes only the first error, once."""
    chosen = entries()
    if is_quick:
        chosen = [entry for entry in chosen if (entry.alpha, entry.goal) == (chosen[0].alpha, chosen[0].goal)]
    for alpha in dict.fromkeys(entry.alpha for entry in chosen):
        truth = reference(alpha, QUICK_REFERENCE if is_quick else REFERENCES[alpha], folder)
        for entry in (entry for entry in chosen if entry.alpha == alpha):
            best = run(entry, truth, folder)
            if best.seconds < SHORT_SECONDS and not is_quick:
                best = min(best, run(entry, truth, folder), key=lambda own: own.seconds)
            line = f"α = {alpha:g}, {entry.method} on {entry.grid}: error {best.error:.2e} in {best.seconds:.2f} s"
            if not best.error <= LEEWAY * entry.goal:
                raise SystemExit(f"{line}, which misses {entry.goal:g}; benchmarks.baselines.grids chooses anew")
            print(line, file=sys.stderr, flush=True)
            yield best


def table(done: Sequence[Run]) -> str:
    by_case, rows = {(own.entry.alpha, own.entry.goal, own.entry.method): own for own in done}, []
    for alpha, goal in dict.fromkeys(case[:2] for case in by_case):
        weak, strong, theirs = (by_case[alpha, goal, method] for method in (*FORMS, BASELINE))
        row = [f"{alpha:.0e}", f"{goal:.0e}", weak.entry.grid, f"{weak.seconds:.2f}", f"{strong.seconds:.2f}"]
        row += [theirs.entry.grid, str(theirs.entry.iterations), f"{theirs.seconds:.2f}"]
        rows.append([*row, *(f"{theirs.seconds / ours.seconds:.1f}" for ours in (weak, strong))])
    header = ["α", "error", "weak form's grid", "weak, s", "strong, s", "baseline's grid", "its iterations"]
    return harness.table([*header, "baseline, s", "ratio to weak", "to strong"], rows)
