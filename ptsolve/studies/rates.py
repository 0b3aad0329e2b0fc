"""κ and c by least squares on the misfit of the uncontrolled model.

The objective itself would not do: the control absorbs the model's error, and κ drifts to zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.optimize import least_squares

from ptsolve.arrays import Array
from ptsolve.errors import NotConvergedError
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.problem import Problem
from ptsolve.run.job import Job
from ptsolve.solvers.misfit import Misfit

KAPPA_RANGE = 1e4  # either way from the starting value
MAX_DECAY = 100.0  # of c·T
STEP, RTOL, MAX_EVALUATIONS = 1e-3, 1e-10, 40


@dataclass(frozen=True)
class Rates:
    values: dict[str, float]
    standard_errors: dict[str, float | None]
    misfit: float


class Uncontrolled:
    """The residuals as a function of θ = (log κ, c·T), or of one of the two."""

    def __init__(self, problem: Problem, names: Sequence[str], job: Job) -> None:
        self.problem, self.names, self.job = problem, names, job
        self.is_kappa, self.ranks = np.array([name == "kappa" for name in names]), Ranks(job.comm)
        self._Y: Array | None = None
        self._latest = np.zeros(0), np.zeros(0)

    def values(self, theta: Array) -> dict[str, float]:
        values = np.where(self.is_kappa, np.exp(theta), theta / self.problem.end_time)
        return dict(zip(self.names, values.tolist(), strict=True))

    def residuals(self, theta: Array) -> Array:
        """This rank's share."""
        if not np.array_equal(theta, self._latest[0]):
            changes = {f"equation.{name}": value for name, value in self.values(theta).items()}
            with self.job.progress.muted():
                d = self.job.discretise(self.problem.replace(self.problem.same_steps | changes))
                self._Y = self.job.uncontrolled(d, RTOL, self._Y)
            self._latest = theta.copy(), Misfit(d.model, d.observed, d.rows).residuals(self._Y)
        return self._latest[1]

    def misfit(self, theta: Array) -> float:
        r = self.residuals(theta)
        return self.ranks.total(r @ r) ** 0.5

    def rotated_jacobian(self, theta: Array) -> Array:
        """J in an orthonormal basis whose first vector is the residual: all that Gauss–Newton needs."""
        r = self.residuals(theta)
        columns = [r, *((self.residuals(theta + STEP * e) - r) / STEP for e in np.eye(len(theta)))]
        gram = self.ranks.sum(np.array([[a @ b for b in columns] for a in columns]))
        along = gram[0, 1:] / (np.sqrt(gram[0, 0]) or 1)
        w, V = np.linalg.eigh(gram[1:, 1:] - np.outer(along, along))
        return self.job.comm.bcast(np.vstack([along, np.sqrt(np.maximum(w, 0))[:, None] * V.T]))


def fit_rates(problem: Problem, names: Sequence[str], job: Job) -> Rates:
    model, progress = Uncontrolled(problem, names, job), job.progress
    kappa, reaction = (cast(float, value) for value in (problem.equation.kappa, problem.equation.reaction))
    start = np.where(model.is_kappa, np.log(kappa), reaction * problem.end_time)
    lower = np.where(model.is_kappa, start - np.log(KAPPA_RANGE), 0)
    upper = np.where(model.is_kappa, start + np.log(KAPPA_RANGE), np.maximum(MAX_DECAY, 2 * start))
    scale = model.misfit(start) or 1.0

    # The optimiser's first trust region is as wide as the starting point is long, so it works on θ − shift.
    shift = start - 1

    def compressed(x: Array) -> Array:
        misfit = model.misfit(x + shift)
        values = ", ".join(f"{name} {value:.5g}" for name, value in model.values(x + shift).items())
        progress.say(f"  {values}: misfit without control {misfit:.6g}")
        return np.r_[misfit / scale, np.zeros(len(x))]

    found = least_squares(
        compressed,
        start - shift,
        lambda x: model.rotated_jacobian(x + shift) / scale,
        (lower - shift, upper - shift),
        "dogbox",
        ftol=1e-6,
        xtol=1e-4,
        gtol=1e-12,
        max_nfev=MAX_EVALUATIONS,
    )
    theta = np.clip(found.x + shift, lower, upper)
    values = model.values(theta)
    if not found.success:
        raise NotConvergedError(f"the fit has not settled after {MAX_EVALUATIONS} steps; start again from {values}")
    # The linearised spread, taking the remaining misfit for independent noise.
    count, misfit = model.ranks.total(len(model.residuals(theta))), float(found.fun[0])
    spread = misfit / np.sqrt(max(count - len(names), 1)) * _inverse_sensitivity(found.jac)
    errors = np.where(model.is_kappa, spread * np.exp(theta), spread / problem.end_time)
    for k, name in enumerate(names):
        if min(theta[k] - lower[k], upper[k] - theta[k]) < 1e-6:
            side = "lower" if theta[k] - lower[k] < 1e-6 else "upper"
            progress.warn(f"{name} ran to its {side} bound, {values[name]:.3g}; the model may not suit the data")
        elif not errors[k] < 0.5 * values[name]:
            progress.warn(f"{name} is not determined by the data: {values[name]:.3g} ± {errors[k]:.2g}")
    known = {name: float(e) if np.isfinite(e) else None for name, e in zip(names, errors, strict=True)}
    return Rates(values, known, misfit * scale)


def _inverse_sensitivity(J: Array) -> Array:
    """√diag (JᵀJ)⁻¹; infinite for a parameter whose own effect is lost in the error of the differences."""
    own = np.linalg.norm(J, axis=0)
    if J.shape[1] == 2 and own.min() > 1e-4:
        own = own * np.sqrt(max(1 - (J[:, 0] @ J[:, 1] / own.prod()) ** 2, 0))
    return np.where(own > 1e-4, 1 / np.maximum(own, 1e-4), np.inf)
