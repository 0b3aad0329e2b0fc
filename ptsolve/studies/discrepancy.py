"""α by Morozov's discrepancy principle: the misfit should equal the noise."""

from __future__ import annotations

from functools import partial
from math import log, log10

import numpy as np

from ptsolve.problem.problem import Problem
from ptsolve.run.finishing import Iterate
from ptsolve.run.job import Job
from ptsolve.run.solve import optimise
from ptsolve.solvers.iteration import Start
from ptsolve.studies.journal import Journal
from ptsolve.studies.start import bounding_box

TOLERANCE = 0.005
DECADES = (-7, 4)  # around the balance
MAX_SOLVES = 30


def noise_level(optimum: Iterate) -> float:
    """The misfit that noise alone would leave. At a given start, where α has no say, it is the misfit as it is."""
    d = optimum.discretised
    active, noise = d.observed.sampling.active, d.problem.observation.noise or 0.0
    return float(np.sqrt(noise**2 * d.observed.measure()[active].sum() + np.delete(optimum.squares, active).sum()))


def balance(problem: Problem) -> float:
    """log₁₀ of the α at which observation and control weigh about the same."""
    if not problem.readings:
        return log10(problem.end_time * (1 if problem.instants else problem.end_time))
    low, high = bounding_box(problem)
    count = np.count_nonzero(~np.isnan(problem.readings.values))
    return log10(problem.end_time * count / np.prod((high - low)[high > low]))


class Discrepancy:
    """`latest` is the optimum of the last α that was solved for, rather than found in the journal."""

    def __init__(self, problem: Problem, job: Job, journal: Journal) -> None:
        self._problem, self._job, self._journal = problem, job, journal
        self.latest: Iterate | None = None

    def _levels(self, alpha: float) -> list[float] | None:
        """The misfit and the noise level, if the solve converges."""
        with self._job.progress.muted():
            d = self._job.discretise(self._problem.replace({"objective.alpha": alpha}))
            optimum = optimise(d, self._job, Start(self.latest.Y) if self.latest else None)
        if self.latest is None or optimum.convergence.converged:
            self.latest = optimum
        return [optimum.figures["misfit"], noise_level(optimum)] if optimum.convergence.converged else None

    def choose(self) -> float:
        """The misfit grows with α, so bracket the root and then close in."""
        progress, centre = self._job.progress, balance(self._problem)
        lowest, highest = (centre + decades for decades in DECADES)
        exponent, best = float(np.clip(log10(self._problem.objective.alpha), centre - 2, highest)), None
        below, above = None, None  # (exponent, log of misfit over noise) on either side of the root
        for _ in range(MAX_SOLVES):
            alpha = float(10.0**exponent)
            if not (levels := self._journal(["alpha", alpha], partial(self._levels, alpha))):
                if best:
                    progress.warn(f"no alpha gives the noise level: the solve at {alpha:.2g} did not converge")
                return best or alpha
            best, (misfit, level) = alpha, levels
            progress.say(f"  alpha {alpha:.4g}: misfit {misfit:.6g}, noise level {level:.6g}")
            gap = log(max(misfit / level, 1e-30))
            if abs(gap) <= TOLERANCE:
                return alpha
            below, above = ((exponent, gap), above) if gap < 0 else (below, (exponent, gap))
            if below and above:
                exponent = below[0] + (above[0] - below[0]) * np.clip(below[1] / (below[1] - above[1]), 0.15, 0.85)
            elif exponent >= highest if gap < 0 else exponent <= lowest:
                progress.warn(_at_bound(alpha, misfit / level))
                return alpha
            else:
                exponent = min(exponent + 2, highest) if gap < 0 else max(exponent - 1, lowest)
        progress.warn(f"the search for alpha has not settled after {MAX_SOLVES} solves; try a smaller solver.rtol")
        return alpha


def _at_bound(alpha: float, ratio: float) -> str:
    if ratio < 1:
        cause = "the model explains the data without a control, or observation.noise is too large"
    else:
        cause = "the splines cannot follow the data that closely, or observation.noise is too small"
    return (
        f"alpha ran to its {'upper' if ratio < 1 else 'lower'} bound, {alpha:.2g}, and no alpha gives the noise "
        f"level: the misfit is {ratio:.3g} times that; {cause}"
    )
