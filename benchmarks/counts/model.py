"""A MODEL of `annulus` on 64 to 1,024 ranks, fitted to counts on up to 8. Only its check is timed.

The busiest rank's work, bytes and messages in each phase are fitted as sums of the TERMS with weights that are not
negative, over runs that stretch time, space and the grid of ranks in turn. A network is assumed. Start-up, the disk's
speed and contention for a node's memory are left out.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from math import log2
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from benchmarks import harness
from benchmarks.counts.runs import Run, counted
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.run.arrangement import arrange
from ptsolve.spaces.model import discretise


@dataclass(frozen=True)
class Shape:
    """w² elements in space and N in time, on T × S ranks."""

    w: int
    N: int
    T: int
    S: int

    @property
    def share(self) -> float:
        return (self.w / self.S + 2 * (self.S > 1)) * self.w

    @property
    def rows(self) -> int:
        return -(-(self.N + 1) // self.T)

    @property
    def changes(self) -> dict[str, Any]:
        sizes = {"discretization.elements": [self.w] * 2, "discretization.time_elements": self.N}
        return sizes | {"solver.space_ranks": self.S, "solver.blocks": "diagonalization"}


Terms = dict[str, Callable[[Shape], float]]
WORK: Terms = {
    "fixed costs": lambda _: 1,
    "dense matrices in time, on every rank": lambda s: s.N**3,
    "dense matrices along one axis, on every rank": lambda s: s.w**3,
    "set-up in space, which the ranks in time repeat": lambda s: s.share,
    "set-up in space, shared": lambda s: s.share / s.T,
    "the diagonals in the modes, shared": lambda s: s.share * s.w / s.T,
    "passes over the vectors": lambda s: s.rows * s.share,
    "transforms in space": lambda s: s.rows * s.share * s.w,
    "transforms in time": lambda s: s.rows * s.share * s.N,
}
BYTES: Terms = {
    "bytes of time matrices": lambda s: s.N**2 * (s.T * s.S > 1),
    "bytes reduced in time": lambda s: s.share * (s.T > 1),
    "bytes transposed in time": lambda s: s.rows * s.share * (1 - 1 / s.T),
    "bytes transposed in space": lambda s: s.rows * s.share * (1 - 1 / s.S),
}
MESSAGES: Terms = {
    "latency of reductions": lambda s: log2(s.T * s.S),
    "latency in time": lambda s: (s.T - 1) * max(1, s.rows * s.share / 2**19),
    "latency in space": lambda s: (s.S - 1) * max(1, s.rows * s.share / 2**19),
    "latency of halos": lambda s: s.rows * (s.S > 1),
}
COUNTED = [
    *(Shape(w, N, 1, 1) for w, N in [(16, 16), (16, 512), (16, 1024), (512, 4), (768, 4), (64, 512), (192, 64)]),
    *(Shape(256, 31, T, S) for T, S in [(1, 1), (4, 1), (8, 1), (2, 2), (1, 4), (2, 4)]),
    *(Shape(w, N, T, S) for w, N, T, S in [(32, 1024, 4, 1), (768, 3, 1, 8), (96, 255, 4, 2)]),
]
CHECKED = [Shape(2**level, 2**level, T, S) for level, T, S in [(7, 1, 1), (7, 2, 1), (7, 1, 2), (8, 2, 1)]]


def _latencies(run: Run, phase: str) -> float:
    return run.busiest("messages", phase) + 2 * log2(run.summary["ranks"]) * run.busiest("collectives", phase)


class Model:
    def __init__(self, runs: list[Run], latency: float, bandwidth: float) -> None:
        self._weights: list[tuple[str, str, Callable[[Shape], float], float]] = []
        for phase in runs[0].phases:
            self._fit(phase, WORK, np.array([run.busiest("work", phase) for run in runs]))
            # Most bytes pass a link twice: out and back, or up and down a tree.
            self._fit(phase, BYTES, np.array([2 * run.busiest("bytes", phase) / bandwidth for run in runs]))
            self._fit(phase, MESSAGES, np.array([latency * _latencies(run, phase) for run in runs]))

    def _fit(self, phase: str, terms: Terms, seconds: Array) -> None:
        """Errors count relative to each run's own figure."""
        scale = seconds + 0.02 * seconds.max() + 1e-12
        table = np.array([[term(shape) for term in terms.values()] for shape in COUNTED]) / scale[:, None]
        norms = np.linalg.norm(table, axis=0)
        weights = nnls(table / norms, seconds / scale)[0] / norms
        self._weights += [
            (phase, name, term, weight) for (name, term), weight in zip(terms.items(), weights, strict=True)
        ]

    def terms(self, shape: Shape) -> dict[str, float]:
        """Seconds by term, summed over the phases."""
        seconds: dict[str, float] = {}
        for _, name, term, weight in self._weights:
            seconds[name] = seconds.get(name, 0) + weight * term(shape)
        return seconds

    def seconds(self, shape: Shape) -> float:
        return sum(self.terms(shape).values())


def chosen(level: int, ranks: int) -> Shape:
    """The grid that `space_ranks = "auto"` takes with 3 GB per rank."""
    problem = Problem.read("annulus", {"discretization.level": level, "solver.memory_limit_mb": 3072})
    grid = arrange(problem, discretise(problem), ranks, 1)
    return Shape(2**level, 2**level, grid.time_ranks, grid.space_ranks)


def checked(model: Model, shape: Shape, folder: Path) -> list[object]:
    seconds = harness.solve("annulus", shape.changes, shape.T * shape.S, "-o", folder / "result.h5")["seconds"]
    timed, modelled = seconds["total"] - seconds["start"], model.seconds(shape)
    return [
        round(log2(shape.w)),
        f"{shape.T} × {shape.S}",
        f"{timed:.2f}",
        f"{modelled:.2f}",
        f"{modelled / timed - 1:+.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--latency-us", type=float, default=2.0)
    parser.add_argument("--gb-per-s", type=float, default=1.0, help="network bandwidth per rank")
    parser.add_argument("--level", type=int, default=10)
    arguments = parser.parse_args()
    runs = [counted(arguments.folder, "annulus", shape.changes, shape.T * shape.S) for shape in COUNTED]
    here = Model(runs, 1e-6, 1e10)  # between the ranks of one node
    rows = [checked(here, shape, arguments.folder) for shape in CHECKED]
    print(f"Timed\n\n{harness.table(['level', 'time × space', 'timed, s', 'model, s', 'error'], rows)}\n")

    model = Model(runs, 1e-6 * arguments.latency_us, 1e9 * arguments.gb_per_s)
    shapes, rows = {ranks: chosen(arguments.level, ranks) for ranks in (64, 128, 256, 512, 1024)}, []
    ideal = 64 * model.seconds(shapes[64])
    for ranks, shape in shapes.items():
        seconds = model.seconds(shape)
        rows.append([ranks, f"{shape.T} × {shape.S}", f"{seconds:.1f}", f"{ideal / ranks / seconds:.0%}"])
    print(f"MODEL, not measured\n\n{harness.table(['ranks', 'time × space', 's', 'efficiency'], rows)}\n")
    first, last = model.terms(shapes[64]), model.terms(shapes[1024])
    rows = [[name, f"{first[name]:.2f}", f"{last[name]:.2f}"] for name in sorted(last, key=last.__getitem__)[::-1]]
    print(harness.table(["term", "s on 64 ranks", "s on 1,024"], rows))


if __name__ == "__main__":
    main()
