"""MINRES (Paige and Saunders) with a third of the passes over memory that PETSc's takes, and fewer vectors."""

from __future__ import annotations

from math import hypot, sqrt

import numpy as np
from scipy.linalg.blas import daxpy

from ptsolve.arrays import Array, batches
from ptsolve.parallel.ranks import Ranks
from ptsolve.solvers.krylov import Linear, Test

BLOCK = 2**13  # entries of each vector that are updated together, in cache


def minres(
    apply: Linear, precondition: Linear, b: Array, z: Array, ranks: Ranks, max_iterations: int, is_done: Test
) -> Array:
    """Iterate from zero until is_done(iteration, relative residual, iterate), or the recurrence breaks down.

    It needs z = P⁻¹b with b·z = 1, and overwrites both. The Lanczos vectors are v/β and z/β, and the search directions
    w/ρ; none is ever scaled. Each new v is formed in the place of the one before the last, and so is each w.
    """
    x, w, w_before, v_before, spare = (np.zeros(len(b)) for _ in range(5))
    v, parts = b, list(batches(len(b), 1, BLOCK))
    beta = beta_before = rho = rho_before = residual = 1.0
    (c, s), (c_before, s_before) = (1.0, 0.0), (1.0, 0.0)
    iteration = 0
    while not is_done(iteration, abs(residual), x) and iteration < max_iterations and beta:
        apply(z, spare)
        alpha, coupling = ranks.total(z @ spare) / beta**2, beta if iteration else 0.0
        for part in parts:
            _combine(v_before[part], -coupling / beta_before, (1 / beta, spare[part]), (-alpha / beta, v[part]))
        v, v_before = v_before, v
        precondition(v, spare)
        square = ranks.total(v @ spare)
        beta_next = sqrt(square) if square > 0 else 0.0

        # The new column of the tridiagonal matrix, after the last two Givens rotations.
        far, near = s_before * coupling, c * c_before * coupling + s * alpha
        diagonal = c * alpha - s * c_before * coupling
        if not 0 < (pivot := hypot(diagonal, beta_next)) < np.inf:
            break
        (c, s), (c_before, s_before) = (diagonal / pivot, beta_next / pivot), (c, s)
        for part in parts:
            _combine(w_before[part], -far / rho_before, (1 / beta, z[part]), (-near / rho, w[part]))
            daxpy(w_before[part], x[part], a=c * residual / pivot)
        w, w_before, z, spare = w_before, w, spare, z
        beta, beta_before, rho, rho_before = beta_next, beta, pivot, rho
        residual, iteration = -s * residual, iteration + 1
    return x


def _combine(y: Array, factor: float, *terms: tuple[float, Array]) -> None:
    y *= factor
    for weight, x in terms:
        daxpy(x, y, a=weight)
