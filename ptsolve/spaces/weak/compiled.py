"""The products of a box with M and K, through the kernel `box`."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.kernels.loading import Kernel, is_worthwhile

WIDTH = 8
PASSES = 7  # along an axis, for L and Lᵀ on one row, weighted by their speed in NumPy


def pays_to_compile(shape: Sequence[int], degree: int, rows: int) -> bool:
    return len(shape) > 1 and shape[-1] >= WIDTH and is_worthwhile(PASSES * (2 * degree + 1) * prod(shape), rows)


class CompiledBox:
    """From the matrices along each axis. A rectangle is taken as a box with one function along its middle axis."""

    def __init__(self, masses: Sequence[sp.csr_array], stiffnesses: Sequence[sp.csr_array], degree: int) -> None:
        pairs = list(zip(masses, stiffnesses, strict=True))
        if len(pairs) == 2:
            pairs.insert(1, (sp.csr_array([[1.0]]), sp.csr_array([[0.0]])))
        self._bands = [np.array([_band(matrix, degree) for matrix in pair]) for pair in pairs]
        self._shape, self._degree = [M.shape[0] for M, _ in pairs], degree

    def with_mass(self, states: Array) -> tuple[Array, Array]:
        masses = np.empty(states.shape)
        return masses, self._run(states, masses, is_sum=False)

    def plus_mass(self, states: Array, others: Array) -> Array:
        return self._run(states, np.ascontiguousarray(others, float), is_sum=True)

    def _run(self, X: Array, Y: Array, is_sum: bool) -> Array:
        (_, lines, length), out = self._shape, np.empty(X.shape)
        assert Y.shape == X.shape == (len(X), prod(self._shape)) and length >= WIDTH
        kernel = Kernel("box", width=WIDTH, p=self._degree, is_sum=is_sum)
        work = np.zeros(2 * (lines * length + length + 2 * self._degree))
        kernel(*self._bands, np.ascontiguousarray(X, float), Y, out, work, len(X), *self._shape)
        return out


def _band(matrix: sp.csr_array, degree: int) -> Array:
    band, entries = np.zeros((2 * degree + 1, matrix.shape[0])), matrix.tocoo()
    band[entries.col - entries.row + degree, entries.row] = entries.data
    return band
