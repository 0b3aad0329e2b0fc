"""MINRES and conjugate gradients with the stopping rule and the eigenvalue estimate of the authors' program."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ptsolve.arrays import Array
from ptsolve.solvers.krylov import Linear

MAX_ITERATIONS, NEWTON_STEPS = 100, 20  # the defaults of G+Smo


def minres_iterations(apply: Linear, precondition: Linear, r: Array, is_small: Callable[[Array], bool]) -> int:
    """The residual is updated by recurrence, as a mean of the last one and the newest Lanczos vector."""
    v, before, (z, image) = r.copy(), np.zeros_like(r), np.empty((2, len(r)))
    precondition(v, z)
    beta = phi = np.sqrt(v @ z)
    cosines, sine = (1.0, 1.0), 0.0
    for iteration in range(1, MAX_ITERATIONS):
        v /= beta
        apply(z / beta, image)
        diagonal = image @ z / beta
        before, v = v, image - diagonal * v - beta * before
        pivot = cosines[1] * diagonal - cosines[0] * sine * beta
        precondition(v, z)
        beta = np.sqrt(v @ z)
        length = np.hypot(pivot, beta)
        cosines, sine = (cosines[1], pivot / length), beta / length
        r = sine**2 * r - (phi * cosines[1] / length) * v
        phi *= -sine
        if is_small(r):
            return iteration
    return MAX_ITERATIONS


def condition_estimate(apply: Linear, precondition: Linear, r: Array, is_small: Callable[[Array], bool]) -> float:
    """The ratio of the Lanczos matrix's extreme eigenvalues, each from a fixed number of Newton steps.

    The steps start at zero and at Gershgorin's bound. After many iterations they have not arrived, so the
    estimate is then too large.
    """
    z, image = np.empty((2, len(r)))
    direction, rhos = np.zeros_like(r), [np.inf]
    lengths: list[float] = []
    while len(lengths) < MAX_ITERATIONS and not (lengths and is_small(r)):
        precondition(r, z)
        rhos.append(float(r @ z))
        direction = z + rhos[-1] / rhos[-2] * direction
        apply(direction, image)
        lengths.append(rhos[-1] / float(direction @ image))
        r = r - lengths[-1] * image
    a, b = np.array(lengths), np.divide(rhos[2:], rhos[1:-1])
    diagonal, off = 1 / a + np.r_[0, b / a[:-1]], np.sqrt(b) / a[:-1]
    ritz, ends = eigvalsh_tridiagonal(diagonal, off), np.array([0, (diagonal + np.r_[0, off] + np.r_[off, 0]).max()])
    with np.errstate(divide="ignore"):
        for _ in range(NEWTON_STEPS):
            ends -= 1 / (1 / np.subtract.outer(ends, ritz)).sum(axis=1)
    return float(ends[1] / ends[0])
