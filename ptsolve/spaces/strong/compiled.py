"""The strong form as tables for the kernel `sweep`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.kernels.loading import Kernel, aligned
from ptsolve.spaces.patch.forms import Line, Term, grouped

Group = Sequence[tuple[float, Term]]


class CompiledForm:
    """A `StrongForm` in two or three dimensions: `identity` applied to the rate, plus weighted `terms` to the value.

    One way it takes `width` rows at a time, and there and back `fused_width`.
    """

    def __init__(self, identity: Term, terms: Group, width: int, fused_width: int) -> None:
        self._width, self._fused_width = width, fused_width
        self._shape, self._gauss_shape = tuple(line.basis.size for line in identity.lines), identity.coefficient.shape
        self._taps = taps = identity.lines[0].basis.degree + 1
        groups = [[(1.0, identity)], *(group for _, group in grouped(terms, lambda each: each[1].lines[:-1]))]
        is_active = np.stack([_window(group[0][1], self._gauss_shape) for group in groups], axis=-1)
        tables = (
            *self._by_lines(identity, groups, is_active.reshape(-1, len(groups))),
            *self._by_terms(groups, is_active),
        )
        self._tables = [np.ascontiguousarray(each, float if each.dtype == float else np.int64) for each in tables]

        layer, functions, points = prod(self._shape[1:]), self._shape[-1], self._gauss_shape[-1]
        lines = prod(self._gauss_shape[:-1])
        self._sizes = self._shape[0], layer, functions, lines, points // taps, len(groups), 1 + len(terms)
        lanes = 4 * taps * layer, len(groups) * functions, points
        self._work = [*(aligned(max(width, fused_width) * n) for n in lanes), aligned(len(groups) * taps * points)]

    def _by_lines(self, identity: Term, groups: Sequence[Group], is_active: Array) -> tuple[Array, ...]:
        """For each line of points: the lines of coefficients around it, and what each active group makes of them."""
        first, *middle, last = identity.lines
        around = [first.indices % self._taps, *(line.indices for line in middle)]
        starts = _by_line([prod(self._shape[k + 1 :]) * indices for k, indices in enumerate(around)], np.add)
        fronts = np.r_[np.repeat(first.indices[:, 0], prod(self._gauss_shape[1:-1])), self._shape[0]]
        padded = ([*map(_padded, group[0][1].lines[:-1], self._gauss_shape)] for group in groups)
        leading = np.stack([_by_line(factors, np.multiply) for factors in padded], axis=1)
        leading = np.take_along_axis(leading, np.argsort(~is_active, axis=1, kind="stable")[..., None], axis=1)
        return fronts, starts, is_active.sum(axis=1), leading, last.indices[:: self._taps, 0]

    def _by_terms(self, groups: Sequence[Group], is_active: Array) -> tuple[Array, ...]:
        """For each line and term: its group, its run of elements, and where its coefficients and functions begin."""
        terms = [(g, weight, term) for g, group in enumerate(groups) for weight, term in group]
        points, slots, start = self._gauss_shape[-1], is_active.cumsum(axis=-1) - 1, 0
        table = np.zeros((*self._gauss_shape[:-1], len(terms), 5), np.int64)
        for t, (group, _, term) in enumerate(terms):
            (*window, run), (*shape, length) = (line.rows for line in term.lines), term.coefficient.shape
            places = start + length * np.arange(prod(shape)).reshape(shape)
            first, stop, source = (point // self._taps for point in (run.start, run.stop, t * points))
            table[(*window, t)] = np.stack(
                np.broadcast_arrays(slots[(*window, group)], first, stop, places, source), -1
            )
            start += term.coefficient.size
        coefficients = np.concatenate([term.coefficient.ravel() for *_, term in terms])
        trailing = np.stack([weight * _padded(term.lines[-1], points) for _, weight, term in terms])
        return table, coefficients, trailing.reshape(-1, self._taps, self._taps).swapaxes(1, 2)

    def _sweep(self, rate: Array, value: Array, values: Array, forward: int, backward: int) -> None:
        around = self._taps ** (len(self._shape) - 1)
        width = self._fused_width if forward and backward else self._width
        kernel = Kernel("sweep", width=width, taps=self._taps, around=around, forward=forward, backward=backward)
        if not 0 < len(rate) <= width:
            raise ValueError(f"the kernel has {width} lanes for {len(rate)} rows")
        kernel(rate, value, values, len(rate), *self._sizes, *self._tables, *self._work)

    def strong(self, rate: Array, value: Array) -> Array:
        values = np.empty((len(rate), *self._gauss_shape))
        for part in batches(len(rate), 1, self._width):
            self._sweep(np.ascontiguousarray(rate[part]), np.ascontiguousarray(value[part]), values[part], 1, 0)
        return values

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        rate, value = np.empty((2, len(values), *self._shape))
        for part in batches(len(rate), 1, self._width):
            self._sweep(rate[part], value[part], np.ascontiguousarray(values[part]), 0, 1)
        return rate, value

    def there_and_back(self, rate: Array, value: Array) -> float:
        """Both in turn and in place, so that the values at the points never leave the cache. Returns their norm²."""
        squares, total = np.zeros(self._fused_width), 0.0
        for part in batches(len(rate), 1, self._fused_width):
            self._sweep(rate[part], value[part], squares, 1, 1)
            total += squares.sum()
        return total


def _padded(line: Line, points: int) -> Array:
    """The values (points, p + 1) of a line's functions, with zeros outside its window."""
    return np.pad(line.values, [(line.rows.start, points - line.rows.stop), (0, 0)])


def _window(term: Term, gauss_shape: tuple[int, ...]) -> Array:
    """The lines of points on which a term acts. For that of a side they are few."""
    inside = np.zeros(gauss_shape[:-1], bool)
    inside[tuple(line.rows for line in term.lines[:-1])] = True
    return inside


def _by_line(factors: Sequence[Array], product: np.ufunc) -> Array:
    """The tensor product (lines, functions) of one array (points, p + 1) for each axis but the last."""
    return reduce(lambda a, b: product(a[:, None, :, None], b[None, :, None, :]).reshape(len(a) * len(b), -1), factors)
