"""Fast diagonalization in space (Sangalli and Tani), with the true diagonals of the mapped matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ptsolve.arrays import Array, batches
from ptsolve.solvers.blocks.base import Blocks
from ptsolve.splines.kronecker import Kronecker


class Modes:
    """V = V₁ ⊗ … ⊗ V_d, and the diagonals m, q, b of VᵀMV, VᵀQV, VᵀBV. Every rank must build it."""

    def __init__(self, blocks: Blocks) -> None:
        vectors = [eigh(B, M)[1] for B, M in blocks.operator.pencils()]
        self.V = Kronecker(vectors)
        self.m, b = blocks.operator.diagonals(vectors)
        self.b = np.maximum(b, 0)
        self.q = None if blocks.observed.everywhere else blocks.observed.diagonal(vectors)


class Diagonalization:
    """Block⁻¹ ≈ V·(s·m + q·diag Q + b)⁻¹·Vᵀ: all GEMM, and nothing to store per frequency."""

    def __init__(self, blocks: Blocks, modes: Modes) -> None:
        self.blocks, self.modes = blocks, modes

    def solve(self, R: Array, out: Array) -> None:
        V, m, q, b = self.modes.V, self.modes.m, self.modes.q, self.modes.b
        for part in batches(len(R), m.size):
            diagonal = np.multiply.outer(self.blocks.s[part], m)
            diagonal += b
            if q is not None:
                diagonal += np.multiply.outer(self.blocks.q[part], q)
            modal = V.T(R[part].reshape(diagonal.shape))
            modal /= diagonal
            V(modal, out[part])
