"""Sparse matrices as small dense blocks, for the product with many vectors at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches

TILES = {1: (16,), 2: (4, 4), 3: (2, 2, 4)}


class Tiled:
    """Matrices whose rows form a grid of `shape`, with one block for each `tile` of neighbouring rows.

    The blocks hold a few times the non-zeros, but GEMM more than makes up for that against a CSR product.
    """

    def __init__(self, matrices: Sequence[sp.sparray], shape: Sequence[int], tile: Sequence[int] = ()) -> None:
        tile = tile or TILES[len(shape)]
        counts = [-(-n // b) for n, b in zip(shape, tile, strict=True)]
        which, within = np.divmod(np.indices(shape).reshape(len(shape), -1).T, tile)
        which, within = (np.ravel_multi_index(tuple(which.T), counts), np.ravel_multi_index(tuple(within.T), tile))
        self._order = which * prod(tile) + within
        self._slabs, self._slab_rows = counts[0], tile[0] * prod(shape[1:])

        # The columns that each tile uses, and the slot of each in the tile's block.
        matrices = [sp.csr_array(matrix) for matrix in matrices]
        members = sp.csr_array((np.ones(len(which), bool), (which, np.arange(len(which)))), (prod(counts), len(which)))
        patterns = (sp.csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), m.shape) for m in matrices)
        used = sp.csr_array(sum(members @ pattern for pattern in patterns)).sorted_indices()
        tiles = np.repeat(np.arange(prod(counts)), np.diff(used.indptr))
        slots, keys = np.arange(used.nnz) - used.indptr[tiles], tiles * used.shape[1] + used.indices
        self._columns = np.zeros((prod(counts), slots.max(initial=0) + 1), np.intp)
        self._columns[tiles, slots] = used.indices
        self._blocks = np.zeros((len(matrices), *self._columns.shape, prod(tile)))
        for blocks, matrix in zip(self._blocks, matrices, strict=True):
            for rows in batches(len(which), self._columns.shape[1]):
                ends = matrix.indptr[rows.start : rows.stop + 1]
                entries, lengths = slice(ends[0], ends[-1]), np.diff(ends)
                owner = np.repeat(which[rows], lengths)
                slot = slots[np.searchsorted(keys, owner * used.shape[1] + matrix.indices[entries])]
                blocks[owner, slot, np.repeat(within[rows], lengths)] = matrix.data[entries]

    def _products(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        """For each slab of the grid: its rows, the products (matrices, vectors, ·), and the rows' places there."""
        count, tiles, window, size = self._blocks.shape
        per_slab = tiles // self._slabs
        for slabs in batches(self._slabs, per_slab * max(window, size) * len(X), 2**16):
            part = slice(slabs.start * per_slab, slabs.stop * per_slab)
            gathered = X.take(self._columns[part], axis=1, mode="wrap").transpose(1, 0, 2)
            products = np.empty((count, len(X), len(gathered), size))
            np.matmul(gathered, self._blocks[:, part], out=products.transpose(0, 2, 1, 3))
            rows = slice(slabs.start * self._slab_rows, slabs.stop * self._slab_rows)
            yield (rows, products.reshape(count, len(X), len(gathered) * size), self._order[rows] - part.start * size)

    def __call__(self, X: Array, out: Array | None = None) -> Array:
        """X (vectors, columns) → (matrices, vectors, rows)."""
        if out is None:
            out = np.empty((len(self._blocks), len(X), len(self._order)))
        for rows, products, order in self._products(X):
            out[:, :, rows] = products.take(order, axis=2, mode="wrap")
        return out

    def shifted(self, shifts: Array, X: Array, out: Array) -> None:
        """out_j = (shifts_j·first matrix + second matrix)·X_j."""
        for rows, (first, second), order in self._products(X):
            first *= shifts[:, None]
            first += second
            out[:, rows] = first.take(order, axis=1, mode="wrap")
