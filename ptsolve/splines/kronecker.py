"""Kronecker products, applied one axis at a time through GEMM."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array

BLOCK_SIZES = (8, 16)  # smaller blocks waste calls, larger ones flops


class Factor:
    """A matrix that acts along one axis of an array.

    A sparse (banded) matrix is cut into dense blocks along its band: GEMM on a few zeros is several
    times faster than a sparse product.
    """

    def __init__(self, matrix: Array | sp.sparray) -> None:
        self.matrix = sp.csr_array(matrix) if sp.issparse(matrix) else np.ascontiguousarray(matrix)
        self.shape: tuple[int, ...] = matrix.shape

    @cached_property
    def T(self) -> Factor:
        return Factor(self.matrix.T)

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, Array, Array]]:
        """Rows, columns, block and transposed block."""
        if isinstance(self.matrix, np.ndarray):
            return [(slice(None), slice(None), self.matrix, self.matrix.T)]
        (m, n), entries = self.shape, self.matrix.tocoo()
        count = max(1, round(min(m, n) / np.clip(min(m, n) / 8, *BLOCK_SIZES)))
        edges, blocks = np.arange(count + 1) * m // count, []
        for start, stop in pairwise(edges):
            part = slice(self.matrix.indptr[start], self.matrix.indptr[stop])
            rows, columns = entries.row[part], entries.col[part]
            first, last = (columns.min(), columns.max() + 1) if len(columns) else (0, 0)
            block = np.zeros((stop - start, last - first))
            block[rows - start, columns - first] = entries.data[part]
            blocks.append((slice(start, stop), slice(first, last), block, block.T.copy()))
        return blocks

    def along(self, array: Array, axis: int, out: Array | None = None) -> Array:
        """Multiply along `axis`. `out` must be contiguous."""
        axis %= array.ndim
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        (m, n), outer, inner = self.shape, prod(before), prod(after)
        if out is None:
            out = np.empty((*before, m, *after), np.result_type(array, self.matrix.dtype, np.float32))
        if inner == 1:
            source, target = array.reshape(outer, n), out.reshape(outer, m)
            for rows, columns, _, transposed in self._blocks:
                np.matmul(source[:, columns], transposed, out=target[:, rows])
        else:
            source, target = array.reshape(outer, n, inner), out.reshape(outer, m, inner)
            for rows, columns, block, _ in self._blocks:
                np.matmul(block, source[:, columns], out=target[:, rows])
        return out


class Kronecker:
    """A₁ ⊗ … ⊗ A_d, acting on the last d axes of an array."""

    def __init__(self, factors: Sequence[Factor | Array | sp.sparray]) -> None:
        self.factors = tuple(f if isinstance(f, Factor) else Factor(f) for f in factors)

    @cached_property
    def T(self) -> Kronecker:
        return Kronecker([factor.T for factor in self.factors])

    def __call__(self, array: Array, out: Array | None = None) -> Array:
        # The product along the last axis is the least efficient, so it gets the smallest array.
        axes = list(range(-len(self.factors), 0))
        if prod(f.shape[0] for f in self.factors) > prod(f.shape[1] for f in self.factors):
            axes.reverse()
        for axis in axes:
            array = self.factors[axis].along(array, axis, out if axis == axes[-1] else None)
        return array
