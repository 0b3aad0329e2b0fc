"""Baseline (b): conjugate gradients on the control, with Crank–Nicolson steps and their exact adjoint.

Space has the same splines as ptsolve, in the usual weak form, and one factorisation serves all steps.
The control is constant on each step. Working in its L² inner product makes mass solves unnecessary.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.baselines.matrices import Matrices
from benchmarks.harness import factorised
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula


def iterates(problem: Problem) -> Iterator[tuple[Array, float]]:
    """After each iteration: the states (steps + 1, free size), and the gradient's reduction."""
    m, alpha, steps = Matrices(problem), problem.objective.alpha, problem.time_elements
    times, dt = np.linspace(0, problem.end_time, steps + 1, retstep=True)
    step, M = factorised(m.M + dt / 2 * m.K).solve, m.M
    explicit, middles = M - dt / 2 * m.K, times[:-1] + dt / 2
    seen = np.any([(a < middles) & (middles < b) for a, b in problem.observation.intervals or ()], axis=0)
    weights = np.convolve(seen, [dt / 2, dt / 2])  # the trapezoidal rule on the windows
    volume, target = m.space.grid.volume, problem.observation.target
    assert isinstance(target, Formula)
    loads = np.zeros((steps + 1, len(m.initial)))
    for n in np.flatnonzero(weights):
        loads[n] = m.N.T @ (target(times[n], volume.coordinates) * volume.root_weights).ravel()

    def forward(y0: Array, Mu: Array) -> Array:
        Y = np.empty_like(loads)
        Y[0] = y0
        for n in range(steps):
            Y[n + 1] = step(explicit @ Y[n] - dt * Mu[n])
        return Y

    def adjoint(Y: Array, data: Array) -> Array:
        """The misfit's gradient with respect to the control."""
        p = np.zeros_like(loads)
        for n in range(steps, 0, -1):
            p[n - 1] = step(explicit @ p[n] - (weights[n] * (M @ Y[n] - data[n]) if weights[n] else 0))
        return p[:-1]

    Y, zero = forward(m.initial, np.zeros_like(loads)), np.zeros_like(loads)
    r = -adjoint(Y, loads)
    Mr = np.ascontiguousarray(r @ M)
    d, Md, rho = r.copy(), Mr.copy(), np.vdot(r, Mr)
    first = rho
    while True:
        response = forward(zero[0], Md)
        image = alpha * d + adjoint(response, zero)
        length = rho / np.vdot(Md, image)
        Y += length * response
        r -= length * image
        Mr = np.ascontiguousarray(r @ M)
        previous, rho = rho, np.vdot(r, Mr)
        d, Md = r + rho / previous * d, Mr + rho / previous * Md
        yield Y, float(np.sqrt(rho / first))
