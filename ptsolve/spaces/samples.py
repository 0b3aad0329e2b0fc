"""A formula on a grid of times and points, evaluated no more often than its form requires."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches, flat_rows, on_axis
from ptsolve.formulas.formula import Formula


@dataclass(frozen=True, eq=False)
class Products:
    """Rows Σ_r amplitudes[:, r]·fields[r]. Without amplitudes, the fields are the rows."""

    amplitudes: Array | None
    fields: Array

    def __getitem__(self, part: slice) -> Array:
        """New arrays, which the caller may overwrite."""
        if self.amplitudes is None:
            return self.fields[part].copy()
        if len(self.fields) == 1:  # an outer product is quicker than a GEMM of depth one
            return np.multiply.outer(self.amplitudes[part, 0], self.fields[0])
        return np.tensordot(self.amplitudes[part], self.fields, 1)

    def combined(self, weights: Array) -> Products:
        return Products(weights if self.amplitudes is None else weights @ self.amplitudes, self.fields)


class Samples:
    def __init__(self, formula: Formula, times: Array, coordinates: Sequence[Array], shape: Sequence[int]) -> None:
        self.formula, self.times, self.coordinates, self.shape = formula, times, coordinates, tuple(shape)

    @cached_property
    def _products(self) -> Products | None:
        terms = self.formula.products()
        if terms is None:
            return None
        amplitudes, fields = np.empty((len(self.times), len(terms))), np.empty((len(terms), *self.shape))
        for r, (in_time, in_space) in enumerate(terms):
            amplitudes[:, r], fields[r] = in_time(self.times, ()), in_space(0.0, self.coordinates)
        return Products(amplitudes, fields)

    def __getitem__(self, part: slice) -> Array:
        """The values (times, *shape) at some of the times."""
        if self._products is not None:
            return self._products[part]
        t = on_axis(self.times[part], 0, len(self.shape) + 1)
        return np.broadcast_to(self.formula(t, self.coordinates), (len(t), *self.shape))

    def combined(self, weights: Array) -> Products:
        """The rows weights @ values, for weights (rows, times). Times without weight are skipped."""
        if self._products is not None:
            return self._products.combined(weights)
        rows = np.zeros((len(weights), prod(self.shape)))
        for part in batches(len(self.times), rows.shape[1], min(2**25, 24 * rows.shape[1])):
            used = np.flatnonzero(weights[:, part].any(axis=1))
            if len(used):
                values = np.empty((part.stop - part.start, rows.shape[1]))
                for few in batches(*values.shape):
                    values[few] = flat_rows(self[part.start + few.start : part.start + few.stop])
                touched = slice(used[0], used[-1] + 1)
                for columns in batches(rows.shape[1], touched.stop - touched.start):
                    rows[touched, columns] += weights[touched, part] @ values[:, columns]
        return Products(None, rows.reshape(len(weights), *self.shape))
