"""Conjugate gradients on the control, with Crank–Nicolson steps and their exact adjoint, in any space.

The control is constant on each step. With the resolvent R_n = (M + h_n/2·K)⁻¹M, a step of y′ + M⁻¹Ky = f − u is

    y_{n+1} = 2·R_n(y_n + h_n/2·(f_n − u_n)) − y_n,

which takes one solve. R_n is symmetric in the inner product of M, so the adjoint takes the same solve and none with M.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from ptsolve.arrays import Array


@dataclass(frozen=True, eq=False)
class Stepped:
    """Minimise Σ_s weights_s·‖(E·Y)_s − data_s‖² + α·Σ_n h_n·‖u_n‖², where Y has a row for each of the `times`."""

    times: Array
    start: Array
    source: Callable[[int], Array | float]  # f_n
    resolvent: Callable[[float, Array], Array]  # from h and a vector; the next call may overwrite it
    square: Callable[[Array], float]  # a vector's squared norm in space
    E: sp.csr_array
    weights: Array
    data: Array
    alpha: float

    def forward(self, start: Array | float, drive: Callable[[int], Array | float], Y: Array) -> None:
        """Fill Y with the states under the right-hand side drive(n)."""
        Y[0] = start
        for n, h in enumerate(np.diff(self.times)):
            pushed = h / 2 * drive(n)
            pushed += Y[n]
            np.negative(Y[n], out=Y[n + 1])
            _add(Y[n + 1], 2, self.resolvent(h, pushed))

    def backward(self, deviations: Array, P: Array) -> None:
        """Fill P with the adjoint on each step: the gradient of half the misfit with respect to −u, in L²."""
        loads, steps = sp.csr_array(self.E.T * self.weights), np.diff(self.times)
        p = np.zeros(P.shape[1])
        for n in reversed(range(len(steps))):
            for k in range(*loads.indptr[n + 1 : n + 3]):
                _add(p, loads.data[k], deviations[loads.indices[k]])
            P[n] = self.resolvent(steps[n], p)
            p *= -1
            _add(p, 2, P[n])

    def norm(self, weights: Array, X: Array) -> float:
        """Squared, with a weight for each row."""
        return float(weights @ [self.square(x) for x in X])


def iterates(problem: Stepped) -> Iterator[Array]:
    """The states (times, unknowns), first without a control, then after each iteration; always in the same array.

    This is CG's form for least squares, which has an iterate before it needs the adjoint of its direction. `V` is −u.
    """
    steps, alpha = np.diff(problem.times), problem.alpha
    Y, response = np.empty((2, len(steps) + 1, len(problem.start)))
    problem.forward(problem.start, problem.source, Y)
    yield Y
    V, direction, descent = np.zeros((3, *Y[1:].shape))
    residuals, previous, size = problem.data - problem.E @ Y, np.inf, 0.0
    while True:
        problem.backward(residuals, descent)
        _add(descent, -alpha, V)
        rho = problem.norm(steps, descent)
        if not rho:
            return
        direction *= rho / previous
        direction += descent
        size = rho + (rho / previous) ** 2 * size  # the direction's squared norm, as its two parts are orthogonal
        problem.forward(0.0, direction.__getitem__, response)
        seen = problem.E @ response
        length = rho / (problem.norm(problem.weights, seen) + alpha * size)
        _add(Y, length, response)
        yield Y
        _add(V, length, direction)
        _add(residuals, -length, seen)
        previous = rho


def after(count: int, states: Iterator[Array]) -> Array:
    """The iterate after so many iterations, or the optimum if it comes sooner."""
    *_, Y = islice(states, count + 1)
    return Y


def _add(X: Array, factor: float, Z: Array) -> None:
    """X += factor·Z, without a temporary."""
    daxpy(Z.ravel(), X.ravel(), a=factor)
