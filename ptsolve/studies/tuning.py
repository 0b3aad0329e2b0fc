"""α and the persistence τ that best predict withheld scans or sensors."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf, log10
from typing import Any

import numpy as np

from ptsolve.errors import NotConvergedError
from ptsolve.problem.problem import Problem
from ptsolve.run.job import Job
from ptsolve.studies.discrepancy import balance
from ptsolve.studies.journal import Journal
from ptsolve.studies.withholding import Sensors, root_means, withholding

FOLDS = 3
WORTHWHILE = 0.002  # the relative gain for which the search moves
ALPHAS, FIRST_ALPHA = (-6.0, 4.0), -2.0  # decades around the balance
TAUS = (-2.0, 1.0)  # decades around T; the lowest stands for τ = 0

Point = tuple[float, float]


class Score:
    """The error on withheld data, as a function of the decades of α and τ.

    Persistence raises the norm of a control that changes from one scan to the next, Δ later, by about (1 + τ/Δ)².
    The decades of α allow for that, so that the best of them hardly depends on τ.
    """

    def __init__(self, problem: Problem, names: Sequence[str], job: Job, journal: Journal) -> None:
        self._problem, self._names, self._progress, self._journal = problem, names, job.progress, journal
        self._study = withholding(problem, job.silent())
        items = self._study.items
        self._folds = [items[k::FOLDS] for k in range(min(FOLDS, len(items)))]
        self._gap = problem.end_time / (10 if isinstance(self._study, Sensors) else len(items) + 1)
        self.known: dict[Point, dict[str, Any]] = {}

    def values(self, point: Point) -> dict[str, float]:
        tau = self._problem.objective.persistence or 0.0
        if "persistence" in self._names:
            tau = self._problem.end_time * 10 ** point[1] if point[1] > TAUS[0] else 0.0
        alpha = 10 ** (balance(self._problem) + point[0] - 2 * log10(1 + tau / self._gap))
        return {name: {"alpha": alpha, "persistence": tau}[name] for name in self._names}

    def __call__(self, point: Point) -> float:
        if point not in self.known:
            changes = {f"objective.{name}": value for name, value in self.values(point).items()}
            squares = sum(np.array(self._fold(fold, changes)) for fold in self._folds)
            self.known[point] = errors = root_means(np.asarray(squares))
            shown = ", ".join(f"{name} {value:.4g}" for name, value in self.values(point).items())
            if errors["error"] == inf:
                self._progress.warn(f"the search passes over {shown}, where a solve did not converge")
            elif errors["error"] is not None:
                self._progress.say(f"  {shown}: error on withheld data {errors['error']:.6g}")
        return inf if (error := self.known[point]["error"]) is None else error

    def _fold(self, items: list[int], changes: dict[str, float]) -> list[float]:
        def evaluate() -> list[float]:
            try:
                return self._study.squares(items, changes).sum(axis=0).tolist()
            except NotConvergedError:
                return [1.0, inf, inf]

        return self._journal([items, changes], evaluate)


def tune(problem: Problem, names: Sequence[str], job: Job, journal: Journal) -> tuple[dict[str, float], Any]:
    """`names` are among alpha and persistence. Gives their values, and the errors on withheld data there."""
    score = Score(problem, names, job, journal)
    best: Point = (FIRST_ALPHA, TAUS[0])
    for strides in (2.0, 1.0), (1.0, 0.5):
        if "persistence" in names:
            best = _walk(score, best, 1, strides[1], TAUS, look_everywhere=strides[1] == 1)
        if "alpha" in names:
            best = _walk(score, best, 0, strides[0], ALPHAS)
    if score(best) == inf:
        raise NotConvergedError(f"no {' and '.join(names)} could be scored on withheld data; see `ptsolve validate`")
    errors = score.known[best]
    if errors["error"] > errors["linear_error"]:
        job.progress.warn(
            f"linear interpolation predicts withheld data better, with an error of {errors['linear_error']:.3g} "
            f"against {errors['error']:.3g}" + "; try fitting persistence too" * ("persistence" not in names)
        )
    return score.values(best), errors


def _walk(
    score: Score, best: Point, axis: int, stride: float, bounds: tuple[float, float], look_everywhere: bool = False
) -> Point:
    """Go along one axis, either way, for as long as that gains enough."""
    start = best
    for step in stride, -stride:
        x = start[axis] + step
        while bounds[0] <= x <= bounds[1]:
            trial = (start[0], x) if axis else (x, start[1])
            if score(trial) < (1 - WORTHWHILE) * score(best):
                best = trial
            elif not look_everywhere:
                break
            x += step
        if best != start:
            break
    return best
