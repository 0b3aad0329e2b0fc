"""The spline spaces and matrices in time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky, solve_triangular

from ptsolve.arrays import Array
from ptsolve.splines.basis import Basis, subdivide

SLIVER = 0.01


def time_basis(end_time: float, elements: int, degree: int, instants: Sequence[float] = ()) -> Basis:
    """A grid as even as the instants allow, with a C⁰ knot at each: the optimum has a kink there.

    An instant within a hundredth of a step of the knot before it, or of the end, is still observed
    exactly but gets no knot.
    """
    gap, kinks = SLIVER * end_time / elements, [0.0]
    for instant in sorted(instants):
        if kinks[-1] + gap < instant < end_time - gap:
            kinks.append(instant)
    breaks = subdivide(np.array([*kinks, end_time]), elements)
    return Basis.on(breaks, degree, np.where(np.isin(breaks, kinks), degree, 1))


def control_time_basis(basis: Basis, control_space: str) -> Basis:
    return basis if control_space == "smooth" else basis.rougher(1)


class Time:
    """The state's basis τ and the control's basis ψ, which is made orthonormal.

    With the Cholesky factor R of the control B-splines' mass matrix, ψ = R⁻ᵀ·(B-splines). R is banded,
    so a state B-spline and its derivative still have few coefficients in ψ.
    """

    def __init__(self, basis: Basis, control_space: str) -> None:
        self.basis, self.control_basis = basis, control_time_basis(basis, control_space)
        self.points, self.weights = basis.gauss()

    def gram(self, derivative: int = 0) -> Array:
        """M_t, or K_t for the first derivative."""
        return self._gram(self.basis.collocation(self.points, derivative))

    def _gram(self, values: sp.csr_array) -> Array:
        return (values.T @ (values * self.weights[:, None])).toarray()

    @cached_property
    def R(self) -> Array:
        return cholesky(self._gram(self.control_basis.collocation(self.points)))

    def orthonormal(self, times: Array) -> Array:
        """ψ at the times, shape (functions, times). Its exponential tails are cut off below round-off."""
        psi = solve_triangular(self.R, self.control_basis.collocation(times).toarray().T, trans="T")
        psi[np.abs(psi) < 1e-17 * np.abs(psi).max(axis=0)] = 0
        return psi

    @cached_property
    def projector(self) -> Array:
        """Values at the Gauss points → coefficients of the L² projection in ψ."""
        return self.orthonormal(self.points) * self.weights

    @cached_property
    def rate(self) -> sp.csr_array:
        """(ψ_k, τ_i′)."""
        return self._projected(1)

    @cached_property
    def value(self) -> sp.csr_array:
        """(ψ_k, τ_i)."""
        return self._projected(0)

    def _projected(self, derivative: int) -> sp.csr_array:
        matrix = self.projector @ self.basis.collocation(self.points, derivative)
        return sp.csr_array(np.where(np.abs(matrix) < 1e-14 * np.abs(matrix).max(axis=0), 0, matrix))
