"""α by Morozov's discrepancy principle: the misfit should equal the noise."""

from __future__ import annotations

from math import log, log10

import numpy as np

from ptsolve.problem.problem import Problem
from ptsolve.run.finishing import Iterate
from ptsolve.run.job import Job
from ptsolve.run.solve import optimise
from ptsolve.solvers.iteration import Start

TOLERANCE = 0.005
DECADES = (-7, 4)  # around the α at which observation and control weigh about the same
MAX_SOLVES = 30


def noise_level(optimum: Iterate) -> float:
    """The misfit that noise alone would leave. At t = 0, where α has no say, it is the misfit as it is."""
    d = optimum.discretised
    later = d.observed.sampling.times > 0
    noise = d.problem.observation.noise or 0.0
    return float(np.sqrt(noise**2 * d.observed.measure()[later].sum() + optimum.squares[~later].sum()))


def choose_alpha(problem: Problem, job: Job) -> Iterate:
    """The optimum at the chosen α. The misfit grows with α, so bracket the root and then close in."""
    progress = job.progress
    balance = log10(problem.end_time * (1 if problem.instants else problem.end_time))
    lowest, highest = (balance + decades for decades in DECADES)
    exponent, best = float(np.clip(log10(problem.objective.alpha), balance - 2, highest)), None
    below, above = None, None  # (exponent, log of misfit over noise) on either side of the root
    for _ in range(MAX_SOLVES):
        with progress.muted():
            d = job.discretise(problem.replace({"objective.alpha": 10.0**exponent}))
            optimum = optimise(d, job, Start(best.Y) if best else None)
        if not optimum.convergence.converged:
            if best is None:
                return optimum
            progress.warn(f"no alpha gives the noise level: the solve at {10**exponent:.2g} did not converge")
            return best
        best, misfit, level = optimum, optimum.figures["misfit"], noise_level(optimum)
        progress.say(f"  alpha {10**exponent:.4g}: misfit {misfit:.6g}, noise level {level:.6g}")
        gap = log(max(misfit / level, 1e-30))
        if abs(gap) <= TOLERANCE:
            return best
        below, above = ((exponent, gap), above) if gap < 0 else (below, (exponent, gap))
        if below and above:
            exponent = below[0] + (above[0] - below[0]) * np.clip(below[1] / (below[1] - above[1]), 0.15, 0.85)
        elif exponent >= highest if gap < 0 else exponent <= lowest:
            progress.warn(_at_bound(10**exponent, misfit / level))
            return best
        else:
            exponent = min(exponent + 2, highest) if gap < 0 else max(exponent - 1, lowest)
    progress.warn(f"the search for alpha has not settled after {MAX_SOLVES} solves; try a smaller solver.rtol")
    return optimum


def _at_bound(alpha: float, ratio: float) -> str:
    if ratio < 1:
        cause = "the model explains the data without a control, or observation.noise is too large"
    else:
        cause = "the splines cannot follow the data that closely, or observation.noise is too small"
    return (
        f"alpha ran to its {'upper' if ratio < 1 else 'lower'} bound, {alpha:.2g}, and no alpha gives the noise "
        f"level: the misfit is {ratio:.3g} times that; {cause}"
    )
