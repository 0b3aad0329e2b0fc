"""Sums of terms applied to coefficients without a matrix, and the transpose of that."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, summed_into_first
from ptsolve.spaces.patch.forms import Line, Term, grouped


def add_values(terms: Sequence[Term], X: Array, out: Array, axis: int = -1) -> None:
    """out += Σ terms applied to the coefficients X, for all rows."""
    for line, group in grouped(terms, lambda term: term.lines[axis]):
        partial = line.factor.along(X, axis)
        if axis > -len(group[0].lines):
            add_values(group, partial, out, axis - 1)
        else:
            (term,) = group
            partial *= term.coefficient
            out[_window(term)] += partial


def loads(terms: Sequence[Term], values: Array, axis: int = -1) -> Array:
    """The transpose of `add_values`."""

    def load(line: Line, group: list[Term]) -> Array:
        if axis > -len(group[0].lines):
            return line.factor.T.along(loads(group, values, axis - 1), axis)
        (term,) = group
        return line.factor.T.along(values[_window(term)] * term.coefficient, axis)

    return summed_into_first(load(line, group) for line, group in grouped(terms, lambda term: term.lines[axis]))


def as_matrix(terms: Sequence[Term], grid: tuple[int, ...]) -> sp.csr_array:
    """The matrix (points × coefficients) of `add_values`."""
    points = np.arange(np.prod(grid)).reshape(grid)

    def matrix(term: Term) -> sp.csr_array:
        rows = points[_window(term)].ravel()
        scatter = sp.csr_array((term.coefficient.ravel(), (rows, np.arange(len(rows)))), (points.size, len(rows)))
        return scatter @ reduce(lambda a, b: sp.kron(a, b, format="csr"), [line.factor.matrix for line in term.lines])

    return sp.csr_array(sum(map(matrix, terms)))


def _window(term: Term) -> tuple[Any, ...]:
    return (..., *(line.rows for line in term.lines))
