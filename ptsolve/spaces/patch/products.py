"""Products of stencils with many vectors at once."""

from __future__ import annotations

from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.kernels.loading import Kernel, aligned, is_worthwhile, width_for
from ptsolve.spaces.patch.stencil import Stencil

ROWS = 16  # a matrix is read once for so many vectors
RUN, CHUNK = 512, 2048  # points; see the kernel


def pays_to_compile(entries: float, rows: int) -> bool:
    """For a matrix with so many entries on the whole grid."""
    return is_worthwhile(2 * entries * max(rows, ROWS))


def sparse_product(matrix: sp.csr_array, X: Array) -> Array:
    out = np.empty(X.shape)
    for part in batches(len(X), 1, ROWS):
        out[part] = (matrix @ np.ascontiguousarray(X[part].T)).T
    return out


class Products:
    """With one stencil M, or with shifts_j·M + B. They may be those of a slab of the `whole` number of points."""

    def __init__(self, whole: int, *stencils: Stencil) -> None:
        self._stencils, self._taps = stencils, 2 * stencils[0].degree + 1
        self._entries = whole * self._taps ** len(stencils[0].shape)

    def __call__(self, X: Array, out: Array | None = None, shifts: Array | None = None) -> Array:
        """X and out are (vectors, points), and distinct."""
        out, shifts = np.empty(X.shape) if out is None else out, np.ones(len(X)) if shifts is None else shifts
        if X.size:
            (self.compiled if pays_to_compile(self._entries, len(X)) else self.plain)(X, out, shifts)
        return out

    @cached_property
    def _sparse(self) -> list[sp.csr_array]:
        return [stencil.sparse() for stencil in self._stencils]

    def plain(self, X: Array, out: Array, shifts: Array) -> None:
        for part in batches(len(X), 1, ROWS):
            columns = np.ascontiguousarray(X[part].T)
            first, *second = (matrix @ columns for matrix in self._sparse)
            out[part] = (first * shifts[part] + second[0] if second else first).T

    def compiled(self, X: Array, out: Array, shifts: Array) -> None:
        M, B, width = self._stencils[0], self._stencils[-1], width_for(len(X))
        if len(X) > width > 4 >= (rest := len(X) % width) > 0:  # a whole pass would be a waste on those
            self.compiled(X[-rest:], out[-rest:], shifts[-rest:])
            X, out = X[:-rest], out[:-rest]
        assert X.shape == out.shape and X.shape[1] == prod(M.shape)
        strides = [prod(M.shape[k + 1 :]) for k in range(len(M.shape))]
        corners = np.indices([self._taps] * (len(strides) - 1) + [1]).reshape(len(strides), -1) - M.degree
        offsets = np.array(strides) @ corners
        reach, is_pair = -offsets[0], len(self._stencils) - 1
        chunk = min(max(CHUNK, 4 * reach), X.shape[1])
        kernel = Kernel("stencil", width=width, taps=self._taps, lines=len(offsets), is_pair=is_pair, run=RUN)
        work, X = aligned((RUN + chunk + 2 * reach) * width), np.ascontiguousarray(X, float)
        kernel(M.values, B.values, offsets, np.r_[shifts, np.zeros(width)], X, out, work, *X.shape, chunk)
