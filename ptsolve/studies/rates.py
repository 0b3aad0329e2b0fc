"""The equation's parameters, by least squares on the misfit of the model without control.

The objective itself would not do: the control absorbs the model's error, and κ drifts to zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.problem.problem import Problem
from ptsolve.run.job import Job
from ptsolve.studies.comparison import Comparison, Sums
from ptsolve.studies.journal import Journal
from ptsolve.studies.least_squares import MAX_EVALUATIONS, Linearised, minimise
from ptsolve.studies.parameters import RATES, Parameters, Unknown
from ptsolve.studies.start import SmoothStart, from_first_scan
from ptsolve.studies.uncontrolled import Uncontrolled, uncontrolled

STEP = 1e-3
NOT_NOISE = 1.5  # times the noise; that of a first scan alone can raise the residual by √2
NEGLIGIBLE = 0.01  # of the change in the data, as a residual where no noise is given


@dataclass(frozen=True)
class Rates:
    """`changes` put the best values into a problem, and `figures` are part of the summary."""

    changes: dict[str, Any]
    figures: dict[str, Any]


class Residual:
    """Of the model without control, as a function of θ: the parameters, then the amplitudes of an unknown start."""

    def __init__(self, problem: Problem, names: Sequence[str], job: Job, journal: Journal) -> None:
        self._job, self._journal = job, journal
        with together(job.comm):
            self._problem = _without_control(problem)
        self._model, self._observed = job.silent().observe(self._problem)
        self.data = data = Comparison(self._problem, self._observed, self._model.grid)
        self.parameters = Parameters(self._problem, names, data.level, data.spread)
        self._start = SmoothStart.of(self._problem, data.level, data.spread)
        self.unknowns = [*self.parameters.unknowns, *[Unknown("start", None, 0.0)] * len(self._start.degrees)]
        self.is_linear = np.array([one.name not in RATES for one in self.unknowns])
        self.named = slice(len(self.parameters.unknowns))

    @cached_property
    def _uncontrolled(self) -> Uncontrolled:
        return uncontrolled(self._model, self._observed, self.data, self._job.silent())

    def __call__(self, theta: Array) -> Linearised:
        theta = self._job.comm.bcast(theta)
        sums = Sums(*map(np.array, self._journal(theta.round(9).tolist(), lambda: self._sums(theta))))
        values = zip(self.parameters.unknowns, self.parameters.values(theta[self.named]), strict=True)
        shown = ", ".join(f"{one.label} {value:.5g}" for one, value in list(values)[:8])
        self._job.progress.say(f"  {shown}: misfit without control {(sums.whole[0, 0] + sums.at_start) ** 0.5:.6g}")
        return Linearised(theta, sums, self.data.count, self.data.size)

    def _sums(self, theta: Array) -> list[Any]:
        """A difference is exact for the linear entries, which come first as they share the matrix of θ itself."""
        order, steps = np.argsort(~self.is_linear, kind="stable"), np.where(self.is_linear, 1.0, STEP)
        with together(self._job.comm):
            problems = [self._at(point) for point in (theta, *(theta + np.diag(steps)[order]))]
        columns = self._uncontrolled(problems, 1 + int(self.is_linear.sum()), self._tick)
        sums, back = self.data.sums(columns, steps[order]), np.append(0, 1 + np.argsort(order))
        grams = (gram[..., back[:, None], back].tolist() for gram in (sums.by_time, sums.by_space, sums.rough))
        return [*grams, float(sums.at_start)]

    def _at(self, theta: Array) -> Problem:
        changes = self.parameters.changes(theta[self.named]) | self._start.changes(theta[self.named.stop :])
        changes["solver.space_ranks"] = self._model.grid.space.size
        return self._problem._with_inputs(self._problem.inputs, changes)

    def _tick(self, fraction: float) -> None:
        self._job.progress.step(fraction, "of one evaluation")
        self._journal.poll()


def _without_control(problem: Problem) -> Problem:
    """In the problem's own form, whatever becomes of its start. Persistence concerns only the control."""
    if problem.equation.initial == "unknown" and problem.images:
        problem = from_first_scan(problem)
    changes = {"objective.persistence": None, "discretization.form": problem.discretization.form}
    return problem._with_inputs(problem.inputs, changes)


def fit_rates(problem: Problem, names: Sequence[str], job: Job, journal: Journal) -> Rates:
    residual = Residual(problem, names, job, journal)
    parameters, named = residual.parameters, residual.named
    start, lower, upper = np.array([(one.start, one.lower, one.upper) for one in residual.unknowns]).T
    point, step = minimise(residual, start, lower, upper, residual.is_linear)
    if step is None:
        best = parameters.tables(parameters.values(point.theta[named]).tolist())
        raise NotConvergedError(f"the fit has not settled after {MAX_EVALUATIONS} steps; start again from {best}")
    theta = job.comm.bcast(np.clip(point.theta + step, lower, upper)[named])
    errors = job.comm.bcast(point.errors(step, parameters.slopes(theta) @ np.eye(len(step))[named]))
    fitted, doubts = _judged(parameters, theta, errors)
    quality, more = _quality(problem, residual.data, point, step)
    for warning in [*doubts, *more]:
        job.progress.warn(warning)
    finite = [float(error) if np.isfinite(error) else None for error in errors]
    figures = {"fitted": parameters.tables(fitted), "standard_errors": parameters.tables(finite)}
    return Rates(parameters.changes(theta), figures | quality)


def _judged(parameters: Parameters, theta: Array, errors: Array) -> tuple[list[float | None], list[str]]:
    """The values, with None for those that the data do not determine; and warnings."""
    values, fitted, warnings = parameters.values(theta), list[float | None](), []
    for one, x, value, error, most in zip(
        parameters.unknowns, theta, values, errors, parameters.tolerable(values), strict=True
    ):
        side = "lower" if x - one.lower < 1e-6 else "upper" if one.upper - x < 1e-6 else None
        is_determined = error < most and (side is None or (one.name, side) == ("reaction", "lower"))
        fitted.append(float(value) if is_determined else None)
        if side:
            warnings.append(f"{one.label} ran to its {side} bound, {value:.3g}; the model may not suit the data")
        if not is_determined:
            cause = f"its error is {error:.2g}" if np.isfinite(error) else "it has no effect of its own on the misfit"
            warnings.append(f"{one.label} is not determined by the data: {cause}; the solve goes on with {value:.3g}")
    return fitted, warnings


def _quality(problem: Problem, data: Comparison, point: Linearised, step: Array) -> tuple[dict[str, Any], list[str]]:
    """Figures for the summary, and warnings."""
    square, given = point.square(step), problem.observation.noise
    rms, is_measured = (square / data.weight) ** 0.5, bool(problem.images or problem.readings)
    noise = given or is_measured * point.square(step, point.sums.rough) ** 0.5
    explained = 1 - rms**2 / data.null if data.null * data.weight > point.floor else None
    misfit = float(square + point.sums.at_start) ** 0.5
    figures = {"uncontrolled_misfit": misfit, "uncontrolled_rms": rms, "noise": noise, "explained": explained}
    warnings = []
    if rms > NOT_NOISE * noise and (given or square > NEGLIGIBLE**2 * data.null * data.weight + point.floor):
        source = "as given" if given else "judged from neighbouring values" if is_measured else "in a formula"
        warnings.append(
            f"the residual of the model without control, {rms:.3g}, is plainly not noise, which is {noise:.3g} "
            f"{source}: the equation does not describe these data, and the fitted values may mean nothing"
        )
    if explained is not None and explained <= 0:
        warnings.append("the model without control explains the data no better than a state that never changes")
    return figures, warnings
