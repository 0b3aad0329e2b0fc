"""Chooses each method's grid for each error on `moving.toml`, and rewrites grids.csv. This takes an hour.

It compares counts of work, not times, so the choice is the same on any machine.
"""

from __future__ import annotations

import argparse
import csv
from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.baselines import moving, on_splines
from benchmarks.baselines.accuracy import Reference
from benchmarks.baselines.descent import Place, cheapest, until_stalled
from benchmarks.baselines.moving import BASELINE, FORMS, Entry
from benchmarks.baselines.stepping import iterates
from ptsolve import Problem, solve
from ptsolve.spaces.model import discretise

GOALS = {1e-3: (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5), 1e-6: (1e-2, 3e-3, 1e-3)}
RULES = {1e-3: "midpoint", 1e-6: "trapezoid"}  # for the baseline's misfit; each is the more accurate at its α
ACROSS = np.unique(np.round(10 * 1.06 ** np.arange(50)).astype(int)).tolist()
STEPS = (16 * np.unique(np.round(1.08 ** np.arange(70)).astype(int))).tolist()  # the windows end at sixteenths
MOVES = [(-1, 0), (0, -1), (1, -2), (1, -1), (-1, 1), (-1, 2), (1, 0), (0, 1)]
BAND_EXPONENT = 2.5  # of the elements across, in the measured time of a step


@dataclass(frozen=True)
class Search:
    """`wanted` has all but the grid and the iterations."""

    wanted: Entry
    truth: Reference
    folder: Path

    def __call__(self, place: Place, bound: float) -> tuple[float, Entry] | None:
        entry = replace(self.wanted, across=ACROSS[place[0]], steps=STEPS[place[1]])
        if entry.method == BASELINE:
            return self._by_stepping(entry, bound)
        if (work := entry.across**2 * entry.steps) >= bound:
            return None
        solve(Problem.read(moving.MOVING, entry.changes), output=self.folder / "run.h5")
        return (work, entry) if self.truth.error_of(self.folder / "run.h5") <= entry.goal else None

    def _by_stepping(self, entry: Entry, bound: float) -> tuple[float, Entry] | None:
        problem = Problem.read(moving.MOVING, entry.changes)
        space = discretise(problem).space
        stepped = on_splines.stepped(problem, space, entry.rule)
        sample = self.truth.sampler(space, stepped.times)
        for k, error in until_stalled(self.truth.error(sample(Y)) for Y in iterates(stepped)):
            if (work := (2 * k + 1) * entry.steps * entry.across**BAND_EXPONENT) >= bound:
                break
            if error <= entry.goal:
                return work, replace(entry, iterations=k)
        return None


def ladder(alpha: float, method: str, truth: Reference, folder: Path) -> Iterator[Entry]:
    """Each search starts a little finer than the one before it ended."""
    place: Place = (0, 1)
    rule = RULES[alpha] if method == BASELINE else ""
    for goal in GOALS[alpha]:
        place, entry = cheapest(Search(Entry(alpha, goal, method, 0, 0, rule), truth, folder), place, (2, 2), MOVES)
        print(entry, flush=True)
        yield entry
        place = place[0] + 4, place[1] + 4


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    chosen: list[Entry] = []
    with TemporaryDirectory() as name:
        folder = Path(name)
        truths = {alpha: moving.reference(alpha, grid, folder) for alpha, grid in moving.REFERENCES.items()}
        for alpha, truth in truths.items():  # only now may this process start MPI itself
            chosen += [entry for method in (*FORMS, BASELINE) for entry in ladder(alpha, method, truth, folder)]
    with moving.GRIDS.open("w") as stream:
        rows = map(astuple, sorted(chosen, key=lambda entry: (-entry.alpha, -entry.goal)))
        csv.writer(stream, lineterminator="\n").writerows([[field.name for field in fields(Entry)], *rows])


if __name__ == "__main__":
    main()
