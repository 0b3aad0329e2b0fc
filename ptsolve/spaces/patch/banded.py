"""Many small banded systems at once. LAPACK would take them one by one, with a Python call for each."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ptsolve.arrays import BATCH_ENTRIES, Array
from ptsolve.kernels.loading import Kernel, aligned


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


class Factorised:
    """The systems Σ_k shifts[j, k]·bands[k] for each row j, with bands (k, n, p + 1, modes). It keeps their factors."""

    batch_entries = 2**22  # each step of a solve is a call to NumPy

    def __init__(self, bands: Array, shifts: Array, parts: Iterable[slice]) -> None:
        self._systems = {part.start: BandedSystems(np.einsum("jk,knom->nojm", shifts[part], bands)) for part in parts}

    def solve(self, part: slice, X: Array) -> Array:
        """For X (rows, n, modes), which are one of the `parts`."""
        lines = np.ascontiguousarray(X.swapaxes(0, 1), float)
        self._systems[part.start].solve(lines)
        return np.ascontiguousarray(lines.swapaxes(0, 1), X.dtype)


class Compiled:
    """The same for any part. It factorises as it solves, and keeps nothing for each row."""

    batch_entries = BATCH_ENTRIES

    def __init__(self, bands: Array, shifts: Array) -> None:
        matrices, n, taps, modes = bands.shape
        width = 16 if modes >= 16 else 1
        strips = np.minimum(np.arange(0, modes, width), modes - width)[:, None] + np.arange(width)
        self._bands, self._shifts = np.ascontiguousarray(bands[..., strips].transpose(3, 1, 2, 0, 4)), shifts
        self._kernel = Kernel("banded", width=width, p=taps - 1, matrices=matrices)
        self._work = aligned((n + 2 * taps - 1) * (taps + 1) * width)
        self._work[:width], self._work[width:] = 1, 0

    def solve(self, part: slice, X: Array) -> Array:
        X, out = np.ascontiguousarray(X), np.empty(X.shape, X.dtype)
        self._kernel(self._bands, self._shifts[part], X, out, self._work, *X.shape)
        return out
