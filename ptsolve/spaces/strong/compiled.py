"""The strong form as tables for the kernel `sweep`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.kernels.loading import Kernel, aligned
from ptsolve.spaces.patch.forms import Line, Term, grouped


class CompiledForm:
    """A `StrongForm` in two or three dimensions: `identity` applied to the rate, plus weighted `terms` to the value.

    One way it takes at most `width` rows. There and back it takes any number, `fused_width` at a time.
    """

    def __init__(self, identity: Term, terms: Sequence[tuple[float, Term]], width: int, fused_width: int) -> None:
        *others, last = identity.lines
        self._width, self._fused_width, self._taps = width, fused_width, last.basis.degree + 1
        self._shape = tuple(line.basis.size for line in identity.lines)
        self._gauss_shape = tuple(len(line.values) for line in identity.lines)
        groups = [[(1.0, identity)], *(group for _, group in grouped(terms, lambda each: each[1].lines[:-1]))]
        flat = [(g, weight, term) for g, group in enumerate(groups) for weight, term in group]
        lines, points, functions = prod(self._gauss_shape[:-1]), self._gauss_shape[-1], self._shape[-1]

        # For each line of points: the lines of coefficients around it, and what each group makes of them.
        around = [others[0].indices % self._taps, *(line.indices for line in others[1:])]
        starts = _by_line([prod(self._shape[k + 1 :]) * indices for k, indices in enumerate(around)], np.add)
        fronts = np.r_[np.repeat(others[0].indices[:, 0], lines // self._gauss_shape[0]), self._shape[0]]
        padded = ([*map(_padded, group[0][1].lines[:-1], self._gauss_shape)] for group in groups)
        leading = np.stack([_by_line(factors, np.multiply) for factors in padded], axis=1)
        is_member = leading.any(axis=2)
        members = np.c_[is_member.sum(axis=1), np.argsort(~is_member, axis=1, kind="stable")]

        # For each term: its group, its window along the last axis, and where its coefficient for each line begins.
        windows = np.array([(g, term.lines[-1].rows.start, term.lines[-1].rows.stop) for g, _, term in flat])
        trailing = np.stack([weight * _padded(term.lines[-1], points).T for _, weight, term in flat])
        coefficients = np.concatenate([term.coefficient.ravel() for *_, term in flat])
        places, start = np.full((*self._gauss_shape[:-1], len(flat)), -1), 0
        for t, (*_, term) in enumerate(flat):
            *window, length = term.coefficient.shape
            places[(*(line.rows for line in term.lines[:-1]), t)] = start + length * np.arange(prod(window)).reshape(
                window
            )
            start += term.coefficient.size

        firsts = last.indices[:, 0]
        supports = np.searchsorted(firsts, np.arange(functions)[:, None] + [1 - self._taps, 1])
        layer, sums = prod(self._shape[1:]), len(groups)
        self._sizes = self._shape[0], layer, functions, lines, points, sums, len(flat)
        tables = fronts, starts, members, leading, firsts, supports, windows, places, coefficients, trailing
        self._tables = [np.ascontiguousarray(table, float if table.dtype == float else np.int64) for table in tables]
        self._work = [aligned(max(width, fused_width) * n) for n in (4 * self._taps * layer, sums * functions, points)]
        self._work.append(np.zeros(sums * self._taps * points))

    def _sweep(self, rate: Array, value: Array, values: Array, forward: int, backward: int) -> None:
        around = self._taps ** (len(self._shape) - 1)
        width = self._fused_width if forward and backward else self._width
        kernel = Kernel("sweep", width=width, taps=self._taps, around=around, forward=forward, backward=backward)
        assert 0 < len(rate) <= width
        kernel(rate, value, values, len(rate), *self._sizes, *self._tables, *self._work)

    def strong(self, rate: Array, value: Array) -> Array:
        values = np.empty((len(rate), *self._gauss_shape))
        self._sweep(np.ascontiguousarray(rate), np.ascontiguousarray(value), values, 1, 0)
        return values

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        rate, value = np.empty((2, len(values), *self._shape))
        self._sweep(rate, value, np.ascontiguousarray(values), 0, 1)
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


def _by_line(factors: Sequence[Array], product: np.ufunc) -> Array:
    """The tensor product (lines, functions) of one array (points, p + 1) for each axis but the last."""
    return reduce(lambda a, b: product(a[:, None, :, None], b[None, :, None, :]).reshape(len(a) * len(b), -1), factors)
