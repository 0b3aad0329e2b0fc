"""The time basis split at the instants: hats, which are observed, and bubbles, which vanish at every instant.

In a mode of space with the eigenvalue λ, the preconditioner without its observation is K_t + λ²M_t. Eliminating the
bubbles from it leaves the small matrix Σ(λ) on the hats.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, eigvalsh, null_space, solve

from ptsolve.arrays import Array
from ptsolve.time.basis import Time
from ptsolve.time.sampling import Sampling

MAX_CONDITION = 1e3  # of the instants' values; beyond it, the basis cannot tell them apart
SCANNED = 24


@dataclass(frozen=True, eq=False)
class Hats:
    """`bubbles` and `hats` are columns of coefficients. The bubbles are M_t-orthonormal, with K_t = diag(d).

    The hats are orthogonal to them in K_t + σM_t, so the two are coupled by (λ² − σ)·m alone.
    Σ(λ) is close to the polynomial with the three matrices `series`.
    """

    bubbles: Array
    d: Array
    hats: Array
    sigma: float
    m: Array
    series: Array


def can_split(time: Time, sampling: Sampling) -> bool:
    if not 0 < len(sampling.active) < time.basis.size - time.free.start:
        return False
    return bool(np.linalg.cond(_values(time, sampling)) < MAX_CONDITION)


def weight(time: Time, sampling: Sampling) -> float:
    """The largest ratio of M_qt to K_t. Over α, it is the most by which being observed stiffens a point in space."""
    E = _values(time, sampling)
    return float(eigvalsh(E @ solve(_grams(time)[1], E.T, assume_a="pos"))[-1])


def _grams(time: Time) -> tuple[Array, Array]:
    M, K = (time.gram(derivative)[time.free, time.free] for derivative in (0, 1))
    return M, K + time.free_start * 1e-2 * M / time.basis.knots[-1] ** 2  # so that a constant has some stiffness


def _values(time: Time, sampling: Sampling) -> Array:
    return sampling.factor(time.basis)[sampling.active][:, time.free].toarray()


def split(time: Time, sampling: Sampling, by_sample: bool) -> Hats:
    """With `by_sample`, each hat is 1 at one instant and 0 at the others. Else they are mixed to diagonalise Σ(0)."""
    (M, K), E = _grams(time), _values(time, sampling)
    Z = null_space(E)
    d, V = eigh(Z.T @ K @ Z, Z.T @ M @ Z)
    bubbles, H = Z @ V, solve(M, E.T, assume_a="pos")
    H = H @ np.linalg.inv(E @ H)  # M_t-orthogonal to the bubbles
    if not by_sample:
        H = H @ eigh(_Schur(H.T @ K @ H, H.T @ M @ H, bubbles.T @ K @ H, d)(0.0))[1]
    schur = _Schur(H.T @ K @ H, H.T @ M @ H, bubbles.T @ K @ H, d)
    lambdas = np.geomspace(d[0] ** 0.5 / 10, d[-1] ** 0.5 * 10, SCANNED)
    sigma = min(lambdas**2, key=lambda sigma: schur.coupling(sigma, lambdas))
    m, given = -schur.k / (d + sigma)[:, None], [(time.free.start, 0), (0, 0)]
    return Hats(np.pad(bubbles, given), d, np.pad(H + bubbles @ m, given), sigma, m, schur.series(lambdas))


@dataclass(frozen=True, eq=False)
class _Schur:
    """Σ(λ), from K_t and M_t on hats that are M_t-orthogonal to the bubbles, and the part k of K_t between the two."""

    K: Array
    M: Array
    k: Array
    d: Array

    def __call__(self, lam: float) -> Array:
        return self.K + lam**2 * self.M - self.k.T @ (self.k / (self.d + lam**2)[:, None])

    def coupling(self, sigma: float, lambdas: Array) -> float:
        """The most that the elimination takes from a hat, relative to what it leaves. It amplifies inexact blocks."""
        b = lambdas[:, None] ** 2
        taken = ((b - sigma) / (self.d + sigma)) ** 2 / (self.d + b) @ self.k**2
        left = np.diag(self.K) + b * np.diag(self.M) - 1 / (self.d + b) @ self.k**2
        return float((taken / left).max())

    def series(self, lambdas: Array) -> Array:
        """Exact at 0, at ∞, and where those two terms alone are worst. As Σ is concave in λ², all are positive."""
        ends = {lam: self(0.0) + lam**2 * self.M for lam in lambdas}
        worst = max(lambdas, key=lambda lam: eigvalsh(self(lam), ends[lam])[-1])
        return np.array([self(0.0), (self(worst) - ends[worst]) / worst, self.M])
