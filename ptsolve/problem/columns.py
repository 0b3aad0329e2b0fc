"""A column of a logger's table that serves as a boundary value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.problem import values as v
from ptsolve.readers.series import Series
from ptsolve.splines.basis import Basis, gauss_rule


@dataclass(frozen=True)
class Column:
    table: str
    column: str | int

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Column:
        entries = {str(name).lower(): entry for name, entry in given.items()}
        if set(entries) != {"table", "column"}:
            raise InputError(f'a measured series is {{ table = "rod.csv", column = "T0" }}, not {brief(given)}')
        return cls(v.text(entries["table"]), v.either(str, v.text, v.integer(1, 10_000))(entries["column"]))


@dataclass(frozen=True)
class ColumnSpline:
    """A series as a function of t: the spline closest to the polygon through its readings, which averages noise."""

    column: Column
    knots: tuple[float, ...] = field(repr=False)
    degree: int
    coefficients: tuple[float, ...] = field(repr=False)

    @classmethod
    def of(cls, column: Column, series: Series, basis: Basis) -> ColumnSpline:
        is_read, end_time = ~np.isnan(series.values[:, 0]), basis.knots[-1]
        times, values = series.times[is_read], series.values[is_read, 0]
        slack = 2 * np.diff(times).max(initial=0) + 1e-9 * end_time
        if times[0] > slack or times[-1] < end_time - slack:
            raise InputError(
                f"column {column.column} of {column.table} has readings from t = {times[0]:g} to {times[-1]:g}, but is "
                f"needed from 0 to {end_time:g}; see observation.time_origin and equation.end_time"
            )
        ends = np.union1d(basis.breaks, times[(times > 0) & (times < end_time)])
        points, weights = gauss_rule(ends[:-1], ends[1:], basis.degree + 1)
        splines = basis.collocation(points)
        mass = (splines.T @ (splines * weights[:, None])).toarray()
        coefficients = solve(mass, splines.T @ (weights * np.interp(points, times, values)), assume_a="pos")
        return cls(column, tuple(basis.knots.tolist()), basis.degree, tuple(coefficients.tolist()))

    def __call__(self, t: Array) -> Array:
        times, places = np.unique(t, return_inverse=True)
        values = Basis(np.array(self.knots), self.degree).collocation(times) @ np.array(self.coefficients)
        return values[places].reshape(np.shape(t))
