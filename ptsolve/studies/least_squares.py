"""Gauss–Newton within bounds and a trust region, and the errors of its result, from Gram matrices alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from ptsolve.arrays import Array
from ptsolve.studies.comparison import Sums

MAX_EVALUATIONS = 40
FIRST_RADIUS = 1.5
FINEST, COARSEST, OF_ERROR = 1e-3, 0.02, 0.05  # a step in θ this small ends the search
RESOLUTION = 1e-5  # of the derivatives, relative to the data


@dataclass(frozen=True, eq=False)
class Linearised:
    """The residual r + J·step around `theta`, for `count` data of norm `size`."""

    theta: Array
    sums: Sums
    count: float
    size: float

    @property
    def floor(self) -> float:
        """It is added to JᵀJ, so that no step is taken where the derivatives are mere round-off."""
        return RESOLUTION**2 * (self.size**2 + self.sums.whole[0, 0]) or 1.0

    def _inverse(self, gram: Array) -> Array:
        w, V = np.linalg.eigh(gram[1:, 1:])
        return V / (np.maximum(w, 0) + self.floor) @ V.T

    def square(self, step: Array, gram: Array | None = None) -> float:
        """‖r + J·step‖², or the like for another Gram matrix."""
        x = np.append(1.0, step)
        return max(float(x @ (self.sums.whole if gram is None else gram) @ x), 0.0)

    def step(self, lower: Array, upper: Array) -> Array:
        """The best within bounds. Entries whose bounds coincide stay at zero."""
        step, is_free, gram = np.zeros(len(lower)), lower < upper, self.sums.whole / self.floor
        if is_free.any():
            w, V = np.linalg.eigh(gram[1:, 1:][np.ix_(is_free, is_free)])
            roots, bounds = np.sqrt(np.maximum(w, 0) + 1), (lower[is_free], upper[is_free])
            step[is_free] = lsq_linear(roots[:, None] * V.T, -(V.T @ gram[1:, 0][is_free]) / roots, bounds, "bvls").x
        return np.clip(step, lower, upper)

    def errors(self, step: Array, slopes: Array) -> Array:
        """Of quantities with the derivatives `slopes` (m, θ), after the last step; infinite if they have no effect.

        Each is the largest of three: the one for independent noise, and the jackknives over time and over space.
        """
        C = self._inverse(self.sums.whole)
        variances = _diagonal(slopes, C)
        noise = self.square(step) / (self.count - len(step)) if self.count > len(step) else np.inf
        jackknives = (self._jackknife(groups, step, slopes) for groups in (self.sums.by_time, self.sums.by_space))
        errors = np.sqrt(np.max([noise * variances, *jackknives], axis=0))
        return np.where(self.floor * _diagonal(slopes, C @ C) > variances / 2, np.inf, errors)

    def _jackknife(self, groups: Array, step: Array, slopes: Array) -> Array:
        """Variances from one Gauss–Newton step without each group.

        A group's change counts by the share of the information that remains, which is (n − 1)/n for n equal ones.
        So a quantity that only one group tells of keeps a finite error (Wu's weighted jackknife).
        """
        whole, x, total = self.sums.whole, np.append(1.0, step), np.zeros(len(slopes))
        C = self._inverse(whole)
        for rest in whole - groups:
            C_rest = self._inverse(rest)
            change = slopes @ (C_rest @ rest[1:] @ x - C @ whole[1:] @ x)
            total += change**2 * _diagonal(slopes, C) / _diagonal(slopes, C_rest)
        return total


def _diagonal(G: Array, C: Array) -> Array:
    return np.einsum("mi,mi->m", G @ C, G)


def minimise(
    evaluate: Callable[[Array], Linearised], start: Array, lower: Array, upper: Array, is_linear: Array
) -> tuple[Linearised, Array | None]:
    """The best point, and a last step from it that is too short to need evaluating; None if there is no such step.

    The trust region does not hold for the linear entries, and points are compared at the best values of those.
    """

    def step_within(point: Linearised, radius: float) -> Array:
        reach = np.where(is_linear, np.inf, radius)
        return point.step(np.maximum(lower - point.theta, -reach), np.minimum(upper - point.theta, reach))

    def merit(point: Linearised) -> float:
        return point.square(step_within(point, 0.0))

    point, radius, zero = evaluate(start), FIRST_RADIUS, np.zeros(len(start))
    for _ in range(MAX_EVALUATIONS - 1):
        step = step_within(point, radius)
        is_current = point.square(zero) <= 1.01 * merit(point) + point.floor  # else the rates' columns will change
        gain = merit(point) - point.square(step)
        if is_linear.all() or (is_current and _is_last(point, step, gain, is_linear)):
            return point, step
        trial, length = evaluate(np.clip(point.theta + step, lower, upper)), np.abs(step[~is_linear]).max()
        achieved = merit(point) - merit(trial)
        if achieved > 0.75 * gain:
            radius = max(radius, 1.5 * length)
        elif achieved < 0.25 * gain and (is_current or trial.square(zero) > point.square(zero)):
            radius = length / 3
        if achieved > 0 or trial.square(zero) < point.square(zero):
            point = trial
    return point, None


def _is_last(point: Linearised, step: Array, gain: float, is_linear: Array) -> bool:
    short = np.clip(OF_ERROR * point.errors(step, np.eye(len(step))), FINEST, COARSEST)
    return bool((np.abs(step) <= short)[~is_linear].all()) or gain <= 1e-2 * point.floor
