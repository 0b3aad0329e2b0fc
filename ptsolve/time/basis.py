"""The spline spaces and matrices in time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cholesky_banded, solve
from scipy.linalg.lapack import dtbtrs

from ptsolve.arrays import Array
from ptsolve.splines.basis import Basis, subdivide

SLIVER = 0.01


def time_basis(
    end_time: float, elements: int, degree: int, instants: Sequence[float] = (), kinks: bool = True, graded: int = 0
) -> Basis:
    """A grid as even as the instants allow, with a knot at each. With `kinks` those are C⁰, as the optimum is.

    An instant within a hundredth of a step of the knot before it, or of the end, is still observed
    exactly but gets no knot. The first step is halved `graded` times towards t = 0.
    """
    gap, marks = SLIVER * end_time / elements, [0.0]
    for instant in sorted(instants):
        if marks[-1] + gap < instant < end_time - gap:
            marks.append(instant)
    breaks = subdivide(np.array([*marks, end_time]), elements)
    breaks = np.union1d(breaks, breaks[1] / 2 ** np.arange(graded + 1))
    return Basis.on(breaks, degree, np.where(np.isin(breaks, marks) & kinks, degree, 1))


def control_time_basis(basis: Basis, control_space: str) -> Basis:
    return basis if control_space == "smooth" else basis.rougher(1)


class Time:
    """The state's basis τ and the control's basis ψ, which is made orthonormal.

    With the Cholesky factor R of the control B-splines' Gram matrix, ψ = R⁻ᵀ·(B-splines). R is banded,
    so a state B-spline and its derivative still have few coefficients in ψ. With a `persistence` θ, all Gram
    matrices are those of the norm ‖u‖² + θ²‖u′‖² + θ·(u(0)² + u(T)²), and nothing else changes.
    """

    def __init__(self, basis: Basis, control_space: str, persistence: float = 0.0, free_start: bool = False) -> None:
        self.basis, self.control_basis = basis, control_time_basis(basis, control_space)
        self.persistence, self.free_start = persistence, free_start
        self.points, self.weights = basis.gauss()

    @property
    def free(self) -> slice:
        """The functions whose coefficients are unknown."""
        return slice(0 if self.free_start else 1, self.basis.size)

    def gram(self, derivative: int = 0) -> Array:
        """M_t, or K_t for the first derivative."""
        return self._gram(self.basis, derivative)

    def _gram(self, basis: Basis, derivative: int = 0) -> Array:
        gram, theta = self._integrated(basis, derivative), self.persistence
        if not theta:
            return gram
        ends = basis.collocation(basis.knots[[0, -1]], derivative).toarray()
        return gram + theta**2 * self._integrated(basis, derivative + 1) + theta * ends.T @ ends

    def _integrated(self, basis: Basis, derivative: int) -> Array:
        values = basis.collocation(self.points, derivative)
        return (values.T @ (values * self.weights[:, None])).toarray()

    @cached_property
    def ends(self) -> Array:
        """The rows w₀ and w_T, for which twice the inner product of y and y′ is (w_T·y)² − (w₀·y)²."""
        value, rate = (self.basis.collocation(self.basis.knots[[0, -1]], k).toarray() for k in (0, 1))
        return value + self.persistence * np.array([[-1], [1]]) * rate

    @property
    def end_signs(self) -> Array:
        """Of the two `ends` in the condensed system. The prior on a free start turns the first."""
        return np.array([1.0 if self.free_start else -1.0, 1.0])

    @cached_property
    def _lower(self) -> Array:
        """The diagonals of Rᵀ, from the main one down."""
        gram = self._gram(self.control_basis)
        bands = [np.pad(gram.diagonal(k), (0, k)) for k in range(self.control_basis.degree + 1)]
        return cholesky_banded(bands, lower=True)

    @cached_property
    def R(self) -> sp.csr_array:
        return sp.csr_array(sp.dia_array((self._lower, -np.arange(len(self._lower))), [self.control_basis.size] * 2).T)

    def orthonormal(self, times: Array) -> Array:
        """ψ at the times, shape (functions, times). Its exponential tails are cut off below round-off."""
        values = self.control_basis.collocation(times).toarray().T
        psi = dtbtrs(self._lower, values, uplo="L", overwrite_b=True)[0] if len(times) else values
        psi[np.abs(psi) < 1e-17 * np.abs(psi).max(axis=0)] = 0
        return psi

    @cached_property
    def projector(self) -> Array:
        """Values at the Gauss points → coefficients of the L² projection in ψ."""
        return self.R @ self._fitter if self.persistence else self.orthonormal(self.points) * self.weights

    @cached_property
    def _fitter(self) -> Array:
        """Likewise in the control's B-splines."""
        loads = self.control_basis.collocation(self.points).toarray().T * self.weights
        return solve(self._integrated(self.control_basis, 0), loads, assume_a="pos")

    @cached_property
    def rate(self) -> sp.csr_array:
        """(ψ_k, τ_i′)."""
        return self._projected(1)

    @cached_property
    def value(self) -> sp.csr_array:
        """(ψ_k, τ_i)."""
        return self._projected(0)

    def _projected(self, derivative: int) -> sp.csr_array:
        values = self.basis.collocation(self.points, derivative)
        if self.persistence:
            return sp.csr_array(self.R @ _without_round_off(self._fitter @ values))
        loads = (self.control_basis.collocation(self.points).T @ (values * self.weights[:, None])).toarray("F")
        return sp.csr_array(_without_round_off(dtbtrs(self._lower, loads, uplo="L", overwrite_b=True)[0]))


def _without_round_off(matrix: Array) -> Array:
    return np.where(np.abs(matrix) < 1e-14 * np.abs(matrix).max(axis=0), 0, matrix)
