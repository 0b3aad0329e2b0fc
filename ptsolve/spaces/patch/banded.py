"""Many small banded systems at once. LAPACK would take them one by one, with a Python call for each."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array


class BandedSystems:
    """LDLᵀ factors of symmetric positive definite matrices, vectorised over the trailing axes.

    bands[i, p − k] is the entry (i, i − k) for k = 0 … p. It is overwritten by L, and by 1/D on the diagonal.
    """

    def __init__(self, bands: Array) -> None:
        self.L, self.p = L, p = bands, bands.shape[1] - 1
        for i in range(len(L)):
            reach = min(i, p)
            for k in range(reach, 0, -1):  # first L·D in this row, from left to right
                for j in range(reach, k, -1):
                    L[i, p - k] -= L[i, p - j] * L[i - k, p - j + k]
            for k in range(reach, 0, -1):
                entry = L[i, p - k] * L[i - k, p]
                L[i, p] -= entry * L[i, p - k]
                L[i, p - k] = entry
            L[i, p] = 1 / L[i, p]

    def solve(self, x: Array) -> None:
        """In place, for x of shape (n, …)."""
        L, p, n, product = self.L, self.p, len(x), np.empty_like(x[0])
        for i in range(n):
            for k in range(1, min(i, p) + 1):
                x[i] -= np.multiply(L[i, p - k], x[i - k], out=product)
        for i in reversed(range(n)):
            x[i] *= L[i, p]
            for k in range(1, min(n - 1 - i, p) + 1):
                x[i] -= np.multiply(L[i + k, p - k], x[i + k], out=product)
