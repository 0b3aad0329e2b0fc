"""Arrays whose layers along one axis are divided among ranks, and dense matrices along that axis.

A transposition gives each rank whole lines along the axis, for a strip of the other axes. It moves the array that it is
given at once, so callers pass a batch of rows at a time. With one rank, nothing moves.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.parallel.shares import Division
from ptsolve.splines.kronecker import Factor, Kronecker


def to_lines(X: Array, layers: Division) -> Array:
    """(k, own layers, …) → (k, all layers, own strip)."""
    if layers.ranks.size == 1:
        return X
    X = X.reshape(len(X), layers.count, prod(X.shape[2:]))
    strips = _strips(X.shape[2], layers)
    width = int(np.diff(strips)[layers.ranks.rank])
    sent = [X[:, :, start:stop] for start, stop in pairwise(strips)]
    return np.concatenate(_exchanged(sent, [(len(X), n, width) for n in np.diff(layers.starts)], layers), axis=1)


def from_lines(lines: Array, layers: Division, rest: Sequence[int]) -> Array:
    """The inverse of `to_lines`, to the shape (k, own layers, *rest)."""
    if layers.ranks.size == 1:
        return lines
    sent = [lines[:, start:stop] for start, stop in pairwise(layers.starts)]
    shapes = [(len(lines), layers.count, width) for width in np.diff(_strips(prod(rest), layers))]
    return np.concatenate(_exchanged(sent, shapes, layers), axis=2).reshape(len(lines), layers.count, *rest)


def _strips(count: int, layers: Division) -> Array:
    return np.arange(layers.ranks.size + 1) * count // layers.ranks.size


def _exchanged(pieces: Sequence[Array], shapes: Sequence[tuple[int, ...]], layers: Division) -> list[Array]:
    """Send one piece to each rank, and return those that came, which have these shapes."""
    sizes, counts = [piece.size for piece in pieces], [int(prod(shape)) for shape in shapes]
    sent, received = np.empty(sum(sizes), pieces[0].dtype), np.empty(sum(counts), pieces[0].dtype)
    for piece, place in zip(pieces, np.split(sent, np.cumsum(sizes)[:-1]), strict=True):
        place.reshape(piece.shape)[...] = piece
    layers.ranks.communicator().Alltoallv([sent, sizes], [received, counts])
    return [part.reshape(shape) for part, shape in zip(np.split(received, np.cumsum(counts)[:-1]), shapes, strict=True)]


class Across(Factor):
    """A matrix along the divided axis, from the layers `columns` to the layers `rows`. Applying it is collective.

    Its `shape` is that of the whole, so that all ranks take the factors of a Kronecker product in the same order.
    """

    def __init__(self, matrix: Array | sp.sparray, rows: Division, columns: Division) -> None:
        super().__init__(matrix)
        self._rows, self._columns = rows, columns

    @cached_property
    def T(self) -> Across:
        return Across(self.matrix.T, self._columns, self._rows)

    def along(self, array: Array, axis: int, out: Array | None = None) -> Array:
        axis %= array.ndim
        before, after = array.shape[:axis], array.shape[axis + 1 :]
        lines = to_lines(array.reshape(prod(before), self._columns.count, *after), self._columns)
        product = from_lines(super().along(lines, 1), self._rows, after).reshape(*before, self._rows.count, *after)
        if out is None:
            return product
        out.reshape(product.shape)[...] = product
        return out


def across(matrix: Array | sp.sparray, rows: Division, columns: Division) -> Factor:
    return Factor(matrix) if rows.ranks.size == 1 else Across(matrix, rows, columns)


def kronecker(matrices: Sequence[Array | sp.sparray], rows: Division, columns: Division) -> Kronecker:
    """For arrays whose first axis of len(matrices) is divided."""
    return Kronecker([across(matrices[0], rows, columns), *matrices[1:]])
