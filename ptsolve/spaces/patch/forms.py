"""Differential operators as sums of terms, assembled by sum factorisation.

A term is a coefficient on a tensor grid times a Kronecker product of 1D collocation matrices.
Terms that share a 1D matrix share the work along its axis, and no loop runs over elements.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, summed_into_first
from ptsolve.parallel.ranks import Ranks
from ptsolve.splines.basis import Basis
from ptsolve.splines.kronecker import Factor

Item = TypeVar("Item")


class Line:
    """A basis or its derivative at `points`, which stand for the grid's rows from `start` on."""

    def __init__(self, basis: Basis, points: Array, derivative: int = 0, start: int = 0) -> None:
        self.basis, self.rows = basis, slice(start, start + len(points))
        self.indices, self.values = basis.local(points, derivative)
        self.factor = Factor(basis.collocation(points, derivative))


@dataclass(frozen=True, eq=False)
class Term:
    """`coefficient` covers the window of the grid that the lines span."""

    coefficient: Array
    lines: tuple[Line, ...]


Pair = tuple[Term, Term, float]
PairMatrix = Callable[[int, Line, Line, slice, slice], Any]


def all_pairs(left: Sequence[Term], right: Sequence[Term]) -> list[Pair]:
    return [(a, b, 1.0) for a in left for b in right]


def half_pairs(terms: Sequence[Term]) -> list[Pair]:
    """The pairs whose sum is S, where the Gram matrix of the terms is S + Sᵀ."""
    return [(a, b, 0.5 if a is b else 1.0) for i, a in enumerate(terms) for b in terms[i:]]


def contract(pairs: Sequence[Pair], pair_matrix: PairMatrix, ranks: Ranks) -> Array:
    """Σ over pairs and grid points of both coefficients times Π_k pair_matrix(k, …)[i_k, point_k].

    `pair_matrix(axis, a, b, rows of a, rows of b)` combines two lines where they overlap.
    """

    @cache
    def factor(axis: int, a: Line, b: Line) -> Factor:
        return Factor(pair_matrix(axis, a, b, *_overlap(a, b)))

    def summed(group: list[Pair], axes: Sequence[int]) -> Array:
        if not axes:
            return summed_into_first(_product(*pair) for pair in group)
        return summed_into_first(expanded(part, axes) for _, part in by_lines(group, axes[0]))

    def expanded(group: list[Pair], axes: Sequence[int]) -> Array:
        k, (a, b, _) = axes[0], group[0]
        return factor(k, a.lines[k], b.lines[k]).along(summed(group, axes[1:]), k)

    def by_lines(group: list[Pair], k: int) -> list[tuple[Any, list[Pair]]]:
        return grouped(group, lambda pair: (pair[0].lines[k], pair[1].lines[k]))

    tasks = []
    for window, group in grouped(pairs, _common_window):
        if all(start < stop for start, stop in window):
            # The thinnest axis is expanded last, so that boundary terms stay small for longest.
            axes = sorted(range(len(window)), key=lambda k: window[k][1] - window[k][0])
            tasks += [(part, axes) for _, part in by_lines(group, axes[0])]
    first = pairs[0][0].lines
    total = np.zeros([factor(k, line, line).shape[0] for k, line in enumerate(first)])
    for part, axes in ranks.share(tasks):
        total += expanded(part, axes)
    return ranks.sum(total)


def band_products(axis: int, a: Line, b: Line, rows_a: slice, rows_b: slice) -> sp.csr_array:
    """The pair matrix that gives matrix entries: row (i, offset) holds φ_i·φ_(i + offset − p)."""
    p, i, j = a.basis.degree, a.indices[rows_a, :, None], b.indices[rows_b, None, :]
    products = a.values[rows_a, :, None] * b.values[rows_b, None, :]
    points = np.repeat(np.arange(len(products)), (p + 1) ** 2)
    rows = (i * (2 * p + 1) + j - i + p).ravel()
    return sp.csr_array((products.ravel(), (rows, points)), shape=(a.basis.size * (2 * p + 1), len(products)))


def mirrored_band(basis: Basis) -> Array:
    """For each row of `band_products`, the row of the transposed entry; itself if outside the matrix."""
    p, rows = basis.degree, np.arange(basis.size * (2 * basis.degree + 1))
    i, offset = np.divmod(rows, 2 * p + 1)
    j = i + offset - p
    return np.where((j >= 0) & (j < basis.size), j * (2 * p + 1) + 2 * p - offset, rows)


def mode_products(modes: Sequence[Array | None]) -> PairMatrix:
    """The pair matrix that gives the diagonal in the basis modes[0] ⊗ modes[1] ⊗ …; the band for None."""
    at_points = cache(lambda axis, line: line.factor.matrix @ modes[axis])

    def products(axis: int, a: Line, b: Line, rows_a: slice, rows_b: slice) -> Any:
        if modes[axis] is None:
            return band_products(axis, a, b, rows_a, rows_b)
        return (at_points(axis, a)[rows_a] * at_points(axis, b)[rows_b]).T

    return products


def _overlap(a: Line, b: Line) -> tuple[slice, slice]:
    start, stop = max(a.rows.start, b.rows.start), min(a.rows.stop, b.rows.stop)
    return slice(start - a.rows.start, stop - a.rows.start), slice(start - b.rows.start, stop - b.rows.start)


def _common_window(pair: Pair) -> tuple[tuple[int, int], ...]:
    lines = zip(pair[0].lines, pair[1].lines, strict=True)
    return tuple((max(a.rows.start, b.rows.start), min(a.rows.stop, b.rows.stop)) for a, b in lines)


def _product(a: Term, b: Term, weight: float) -> Array:
    in_a, in_b = zip(*map(_overlap, a.lines, b.lines), strict=True)
    return weight * a.coefficient[in_a] * b.coefficient[in_b]


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[tuple[Any, list[Item]]]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.items())
