"""The eigenproblem in time (Mardal, Sogn and Takacs, Section 4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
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
    E = sampling.factor(time.basis)[sampling.active][:, time.free] / np.sqrt(alpha)
    U = eigh(K if sampling.always else K + (E.T @ E).toarray(), M)[1]
    F = E @ U if by_sample or not E.nnz else _shortest_factor(E) @ U
    k, q = np.einsum("ij,ij->j", U, sp.csr_array(K) @ U), np.einsum("ij,ij->j", F, F)
    return Spectrum(np.pad(U, [(time.free.start, 0), (0, 0)]), k, q, F)


def _shortest_factor(E: sp.csr_array) -> Array:
    """Of EᵀE. Only the observed functions enter the SVD."""
    observed = sp.eye(E.shape[1], format="csr")[np.unique(E.indices)]
    _, s, Vt = np.linalg.svd((E @ observed.T).toarray(), full_matrices=False)
    return (s[:, None] * Vt)[s > 1e-13 * s[0]] @ observed
