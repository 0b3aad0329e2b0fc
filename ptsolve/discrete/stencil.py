"""Assembled space matrices, stored by band, and their fast product with many vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches, on_axis
from ptsolve.discrete.forms import Pair, Team, band_products, contract

TILES = {1: (16,), 2: (4, 4), 3: (2, 2, 4)}


@dataclass(frozen=True, eq=False)
class Stencil:
    """values[i₁, …, i_d, o₁, …, o_d] is the entry in row i and column i + o − degree."""

    values: Array

    @classmethod
    def assemble(cls, pairs: Sequence[Pair], free: Sequence[slice], team: Team) -> Stencil:
        """The matrix of the pairs of terms, on the `free` coefficients."""
        bands, d = contract(pairs, band_products, team), len(free)
        width = 2 * pairs[0][0].lines[0].basis.degree + 1
        bands = bands.reshape([n for size in bands.shape for n in (size // width, width)])
        stencil = cls(bands.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))[tuple(free)].copy())
        stencil.values[stencil._columns() < 0] = 0
        return stencil

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[: self.values.ndim // 2]

    @property
    def degree(self) -> int:
        return self.values.shape[-1] // 2

    def _columns(self) -> Array:
        """The flat column of each entry, or −1 outside the matrix."""
        return neighbours(self.shape, self.degree, (1,) * len(self.shape))

    def transposed(self) -> Stencil:
        count = prod(self.values.shape[len(self.shape) :])
        columns = self._columns().reshape(-1, count)
        mirrored = self.values.reshape(-1, count)[columns, np.arange(count)[::-1]]
        return Stencil(np.where(columns < 0, 0, mirrored).reshape(self.values.shape))

    def symmetrised(self) -> Stencil:
        """S + Sᵀ."""
        return Stencil(self.values + self.transposed().values)

    def sparse(self) -> sp.csr_array:
        n = prod(self.shape)
        columns = self._columns().reshape(n, -1)
        inside = columns >= 0
        starts = np.r_[0, np.cumsum(inside.sum(axis=1))].astype(np.int32)
        return sp.csr_array((self.values.reshape(n, -1)[inside], columns[inside], starts), shape=(n, n))


def neighbours(shape: Sequence[int], reach: int, tile: Sequence[int]) -> Array:
    """Flat indices (*tiles, *window) of the points within `reach` of each tile; −1 outside the grid."""
    index = np.arange(prod(shape), dtype=np.int32).reshape(shape)
    padding = [(reach, reach + -n % b) for n, b in zip(shape, tile, strict=True)]
    padded = np.pad(index, padding, constant_values=-1)
    windows = np.lib.stride_tricks.sliding_window_view(padded, tuple(b + 2 * reach for b in tile))
    return windows[tuple(slice(None, None, b) for b in tile)]


class Tiled:
    """Stencils as small dense blocks, one per tile of neighbouring rows.

    The blocks hold two to three times the non-zeros, but GEMM over all vectors at once more than
    makes up for it against a CSR product.
    """

    def __init__(self, stencils: Sequence[Stencil]) -> None:
        shape, p = stencils[0].shape, stencils[0].degree
        d, tile = len(shape), TILES[len(shape)]
        windows = neighbours(shape, p, tile)
        self.columns = np.maximum(windows, 0).astype(np.intp).reshape(prod(windows.shape[:d]), -1)
        self.blocks = [self._dense_blocks(stencil, tile, windows.shape) for stencil in stencils]
        # Where each row of the matrix lies in the list of tiles.
        index = [on_axis(np.arange(n), k, d) for k, n in enumerate(shape)]
        position = [i // b for i, b in zip(index, tile, strict=True)]
        position += [i % b for i, b in zip(index, tile, strict=True)]
        self.order = np.ravel_multi_index(np.broadcast_arrays(*position), (*windows.shape[:d], *tile)).ravel()
        self.slabs, self.slab_rows = windows.shape[0], tile[0] * prod(shape[1:])

    @staticmethod
    def _dense_blocks(stencil: Stencil, tile: Sequence[int], windows: Sequence[int]) -> Array:
        """Shape (tiles, columns of the window, rows of the tile)."""
        d, width = len(tile), 2 * stencil.degree + 1
        blocks = np.zeros((*windows[:d], *tile, *windows[d:]))
        for row in np.ndindex(*tile):
            rows = stencil.values[tuple(slice(r, None, b) for r, b in zip(row, tile, strict=True))]
            blocks[(*map(slice, rows.shape[:d]), *row, *(slice(r, r + width) for r in row))] = rows
        return blocks.reshape(prod(windows[:d]), prod(tile), -1).transpose(0, 2, 1).copy()

    def apply(self, X: Array, out: Array, scale: Array | None = None) -> None:
        """out = scale·(first matrix)·X + (second matrix)·X, for X (rows, n) and `scale` (rows,)."""
        tiles, window, size = self.blocks[0].shape
        per_slab = tiles // self.slabs
        for slabs in batches(self.slabs, per_slab * window * len(X)):
            part = slice(slabs.start * per_slab, slabs.stop * per_slab)
            gathered = X.take(self.columns[part], axis=1, mode="wrap").transpose(1, 0, 2)
            products = np.empty((len(self.blocks), len(X), len(gathered), size))
            for blocks, product in zip(self.blocks, products, strict=True):
                np.matmul(gathered, blocks[part], out=product.transpose(1, 0, 2))
            total = products[0].reshape(len(X), len(gathered) * size)
            if scale is not None:
                total *= scale[:, None]
                total += products[1].reshape(total.shape)
            rows = slice(slabs.start * self.slab_rows, slabs.stop * self.slab_rows)
            out[:, rows] = total.take(self.order[rows] - part.start * size, axis=1, mode="wrap")
