"""The eigenproblem in time (Mardal, Sogn and Takacs, Section 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ptsolve.arrays import Array
from ptsolve.time.basis import Time
from ptsolve.time.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The columns of U (time functions × frequencies) are M_t-orthonormal, and zero at a given start.

    `k` and `q` are the diagonals of UᵀK_tU and UᵀM_qtU/α, and FᵀF is the whole of the latter. U makes
    their sum diagonal, and each of them too if the observation is always on.
    """

    U: Array
    k: Array
    q: Array
    F: Array

    def reordered(self, order: Array) -> Spectrum:
        return Spectrum(self.U[:, order], self.k[order], self.q[order], self.F[:, order])


def diagonalise(time: Time, sampling: Sampling, alpha: float, by_sample: bool) -> Spectrum:
    """With `by_sample`, F keeps one row for each active sample."""
    M, K = (time.gram(derivative)[time.free, time.free] for derivative in (0, 1))
    E = sampling.factor(time.basis)[sampling.active][:, time.free].toarray() / np.sqrt(alpha)
    U = eigh(K if sampling.always else K + E.T @ E, M)[1]
    F = E @ U
    k, q = (U * (K @ U)).sum(axis=0), (F * F).sum(axis=0)
    if len(F) and not by_sample:  # any factor will do, so take the shortest
        _, s, Vt = np.linalg.svd(F, full_matrices=False)
        F = (s[:, None] * Vt)[s > 1e-13 * s[0]]
    return Spectrum(np.pad(U, [(time.free.start, 0), (0, 0)]), k, q, F)
