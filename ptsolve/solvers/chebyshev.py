"""Chebyshev iteration: unlike a Krylov method it is a fixed linear map, so it may serve inside a preconditioner."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import acosh
from typing import TYPE_CHECKING

import numpy as np

from ptsolve.arrays import Array

if TYPE_CHECKING:
    from mpi4py import MPI

Linear = Callable[[Array, Array], None]  # writes to its second argument

LANCZOS_STEPS, LANCZOS_RTOL = 100, 1e-3


def steps_for(condition: Array | float, error: float) -> Array:
    """The least odd count that leaves this error. An odd one keeps the map positive even if the bounds are wrong."""
    rate = np.arccosh(1 + 2 / np.maximum(np.subtract(condition, 1), 1e-9))
    return np.ceil(acosh(1 / error) / rate).astype(int) | 1


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """Approximates the inverse of `apply`, given that `smooth` after it has eigenvalues from `low` to `high`."""

    apply: Linear
    smooth: Linear
    low: float
    high: float
    steps: int

    @classmethod
    def measured(cls, apply: Linear, smooth: Linear, noise: Array, comm: MPI.Intracomm, error: float) -> Chebyshev:
        """With bounds from conjugate gradients on `noise`, this rank's rows of a right-hand side."""
        from ptsolve.solvers.krylov import Krylov

        def flat(function: Linear) -> Linear:
            return lambda x, out: function(x.reshape(noise.shape), out.reshape(noise.shape))

        krylov = Krylov("cg", "bounds_", comm, flat(apply), flat(smooth))
        krylov.solve(noise.ravel(), LANCZOS_STEPS, lambda _, residual, __: residual < LANCZOS_RTOL)
        high, low = 1.05 * krylov.extremes[0], 0.95 * krylov.extremes[1]
        return cls(apply, smooth, low, high, min(int(steps_for(high / low, error)), 2 * LANCZOS_STEPS + 1))

    def solve(self, R: Array, out: Array) -> None:
        centre, radius = (self.high + self.low) / 2, (self.high - self.low) / 2
        self.smooth(R, out)
        out /= centre
        step, residual, smoothed, rho = out.copy(), np.empty_like(out), np.empty_like(out), radius / centre
        for _ in range(self.steps - 1):
            self.apply(out, residual)
            self.smooth(np.subtract(R, residual, out=residual), smoothed)
            scale = 1 / (2 * centre - rho * radius)
            step *= rho * radius * scale
            smoothed *= 2 * scale
            step += smoothed
            out += step
            rho = radius * scale
