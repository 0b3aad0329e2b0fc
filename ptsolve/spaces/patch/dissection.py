"""Nested dissection of a tensor grid: the ordering, and what its Cholesky factor will cost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from math import prod

import numpy as np

from ptsolve.arrays import Array

LEAF = 36


def _cut(shape: Sequence[int], width: int) -> tuple[int, int] | None:
    """The axis and start of the separator. Splines of degree p need one p layers wide."""
    axis = int(np.argmax(shape))
    if len(shape) == 1 or shape[axis] <= 2 * width or prod(shape) <= LEAF:
        return None
    return axis, (shape[axis] - width) // 2


def ordering(shape: Sequence[int], width: int) -> Array:
    """The grid's flat indices, each separator after the two halves that it parts."""

    def pieces(indices: Array) -> Iterator[Array]:
        if cut := _cut(indices.shape, width):
            low, indices, high = np.split(indices, [cut[1], cut[1] + width], cut[0])
            yield from pieces(low)
            yield from pieces(high)
        yield indices.ravel()

    return np.concatenate(list(pieces(np.arange(prod(shape)).reshape(shape))))


def factor_cost(shape: Sequence[int], width: int) -> tuple[float, float]:
    """The entries of the factor, and the flops to compute it."""
    if len(shape) == 1:
        return shape[0] * (width + 1), shape[0] * (width + 1) ** 2

    @cache
    def cost(box: tuple[tuple[int, int, int], ...]) -> Array:
        """Each axis of the box is its length and the widths of the separators at its two ends."""
        lengths = [n for n, _, _ in box]
        size, border, below = prod(lengths), prod(map(sum, box)) - prod(lengths), np.zeros(2)
        if cut := _cut(lengths, width):
            (k, start), (n, low, high) = cut, box[cut[0]]
            size = size // n * width
            for half in (start, low, width), (n - start - width, width, high):
                below = below + cost((*box[:k], half, *box[k + 1 :]))
        return below + np.array([size * (size / 2 + border), size * (size**2 / 3 + size * border + border**2)])

    entries, flops = cost(tuple((n, 0, 0) for n in shape))
    return entries, flops
