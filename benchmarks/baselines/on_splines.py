"""Baseline (b), as a serial process: time steps on ptsolve's splines in the usual weak form, with one factorisation."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dpbtrs

from benchmarks.baselines.stepping import Stepped, after, iterates
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.spaces.model import discretise
from ptsolve.spaces.protocol import Space


def banded_solver(matrix: sp.sparray, shape: Sequence[int]) -> Callable[[Array], Array]:
    """LAPACK's band Cholesky, with the grid's shortest axis innermost. Up to 73 × 146 it is quicker than SuperLU."""
    order = np.arange(matrix.shape[0]).reshape(shape).transpose(np.argsort(shape)[::-1]).ravel()
    upper, back = sp.coo_array(sp.triu(sp.csr_array(matrix)[order][:, order])), np.argsort(order)
    band = np.zeros((np.max(upper.col - upper.row) + 1, len(order)))
    band[upper.row - upper.col - 1, upper.col] = upper.data
    factor = np.asfortranarray(cholesky_banded(band))
    return lambda loads: dpbtrs(factor, loads.take(order), overwrite_b=True)[0].take(back)


def quadrature(times: Array, windows: Sequence[Sequence[float]], rule: str) -> tuple[sp.csr_array, Array]:
    """The matrix E from the values at even `times` to those at the rule's points in the windows, and its weights."""
    count, h = len(times) - 1, times[1]
    if not np.allclose(np.divide(windows, h), np.round(np.divide(windows, h))):
        raise ValueError(f"the windows must end at multiples of the time step, which they do not for {count} steps")
    means = sp.csr_array(sp.diags([0.5, 0.5], [0, 1], (count, count + 1)))
    weights = h * np.any([(a < means @ times) & (means @ times < b) for a, b in windows], axis=0)
    E, weights = {"midpoint": (means, weights), "trapezoid": (sp.csr_array(sp.eye(count + 1)), weights @ means)}[rule]
    return E[np.flatnonzero(weights)], weights[weights > 0]


def stepped(problem: Problem, space: Space, rule: str) -> Stepped:
    """For a target in windows, with zero initial and Dirichlet data and no source."""
    times, h = np.linspace(0, problem.end_time, problem.time_elements + 1, retstep=True)
    assert space.matrices.pencil and problem.observation.intervals
    E, weights = quadrature(times, problem.observation.intervals, rule)
    M, K = space.matrices.pencil.assembled()
    solve = banded_solver(M + h / 2 * K, [n + problem.discretization.degree - 2 for n in problem.elements])
    (probe,), loads = space.probes(problem, E @ times), np.empty((len(weights), space.unknowns))
    assert probe.target is not None
    for row in (slice(k, k + 1) for k in range(len(weights))):
        space.restrict(probe.points.loads(probe.weights * probe.target[row]), loads[row])
    M = sp.dia_array(M)
    return Stepped(
        times,
        start=np.zeros(space.unknowns),
        source=lambda _: 0.0,
        resolvent=lambda _, y: solve(M @ y),
        square=lambda y: y @ (M @ y),
        E=E,
        weights=weights,
        data=space.control.solve(loads),
        alpha=problem.objective.alpha,
    )


def run(source: str, changes: dict[str, object], rule: str, iterations: int, output: str) -> None:
    problem = Problem.read(source, changes)
    np.save(output, after(iterations, iterates(stepped(problem, discretise(problem).space, rule))))
    print("{}")


if __name__ == "__main__":
    run(*json.loads(sys.argv[1]))
