"""Chooses the scheme and the iterations with which baseline (c) reaches an error with the least work, on all ranks."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict
from math import log
from pathlib import Path
from typing import Any

from benchmarks.baselines.accuracy import Reference
from benchmarks.baselines.descent import Place, cheapest, until_stalled
from benchmarks.baselines.on_voxels import Scheme, divided, loosened, stepped

GROWTH = 1.1  # of the steps
MOVES = [(0, 0, -1, 0), (0, 0, 0, -1), (-1, 0, 0, 0), (1, 0, 0, 0), (1, 0, -1, 0), (-1, 1, 0, 0), (-1, -1, 0, 0)]
STEP_PRODUCTS = 2  # what a step costs beside its solve, in products with the matrix


def scheme_at(place: Place) -> Scheme:
    steps, grading, first, later = place
    return Scheme(round(16 * GROWTH**steps), 1 + grading / 4, 0.1 * 10 ** (-first / 2), 10 ** (-(later + 1) / 2))


def tune(source: str, changes: dict[str, Any], reference: str, goal: float) -> None:
    truth = Reference.read(Path(reference))
    with divided(source, changes) as (problem, space, ranks):

        def attempt(place: Place, bound: float) -> tuple[float, int] | None:
            scheme = scheme_at(place)
            system, resolvent = stepped(problem, space, ranks, scheme)
            sample = truth.sampler(space, system.times)
            errors = (truth.error(ranks.sum(sample(Y))) for Y in loosened(system, resolvent, scheme.later_rtol))
            work = 0
            for k, error in until_stalled(map(ranks.largest, errors), patience=1):
                before, work = work, resolvent.products + STEP_PRODUCTS * (2 * k + 1) * scheme.steps
                if error <= goal:
                    return work, k
                if 2 * work - before >= bound:  # the next iteration would pass it
                    break
            return None

        steps = max(0, round(log(0.1 / goal**0.5, GROWTH)))  # a guess, from the scheme's second order
        place, iterations = cheapest(attempt, (steps, 2, 2, 1), (2, 0, 1, 0), MOVES)
        if ranks.rank == 0:
            print(json.dumps({"scheme": asdict(scheme_at(place)), "iterations": iterations}))


if __name__ == "__main__":
    tune(*json.loads(sys.argv[1]))
