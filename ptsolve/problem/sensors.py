"""What loggers measured: readings at points, and series that serve as boundary values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.examples import rod
from ptsolve.problem import values as v
from ptsolve.readers.paths import find
from ptsolve.readers.series import Series, read_several, table_text
from ptsolve.readers.table import TimeOptions
from ptsolve.splines.basis import Basis, gauss_rule

GAP_STEPS = 4.5
LISTED = 40


def _usual_step(times: Array) -> float:
    return float(np.quantile(np.diff(times), 0.75)) if len(times) > 1 else 0.0


def _gaps(times: Array, start: float, end: float) -> Array:
    """The intervals (gaps, 2) without a reading that are longer than GAP_STEPS usual steps, and 1% of the whole."""
    ends = np.r_[start, times, end]
    is_long = np.diff(ends) > max(GAP_STEPS * _usual_step(times), (end - start) / 100)
    return np.c_[ends[:-1], ends[1:]][is_long]


def _about_gaps(gaps: Array) -> str:
    start, end = gaps[np.diff(gaps).argmax()]
    return f"{'1 gap,' if len(gaps) == 1 else f'{len(gaps)} gaps, the longest'} from t = {start:g} to {end:g}"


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


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (times, sensors) were measured at `points` (sensors, d), and are NaN where missing."""

    names: tuple[str, ...]
    points: Array
    times: Array
    values: Array

    @property
    def counts(self) -> Array:
        """Of each sensor's readings."""
        return np.count_nonzero(~np.isnan(self.values), axis=0)

    def place(self, sensor: int) -> str:
        coordinates = ", ".join(f"{x:g}" for x in self.points[sensor])
        return f"x = {coordinates}" if self.points.shape[1] == 1 else f"({coordinates})"

    def gaps(self, sensor: int, end_time: float) -> Array:
        return _gaps(self.times[~np.isnan(self.values[:, sensor])], 0.0, end_time)

    def account(self, end_time: float) -> list[str]:
        """What is observed, in lines for `check`."""
        lines = [f"sensors: {self.counts.sum():,} readings from t = {self.times[0]:g} to {self.times[-1]:g}"]
        for i, (name, count) in enumerate(zip(self.names[:LISTED], self.counts, strict=False)):
            line = f"  {name} at {self.place(i)}: {count:,} reading{'s' * int(count != 1)}"
            if len(gaps := self.gaps(i, end_time)):
                line += f"; {_about_gaps(gaps)}"
            lines.append(line)
        return lines + [f"  and {len(self.names) - LISTED:,} more sensors"] * (len(self.names) > LISTED)

    def until(self, end_time: float) -> tuple[Readings, list[str]]:
        """The rows within [0, end_time] that hold a reading, and a warning about readings outside."""
        inside = (self.times >= 0) & (self.times <= end_time * (1 + 1e-12))
        is_read = ~np.isnan(self.values)
        if not is_read[inside & (self.times > 0)].any():
            raise InputError(f"no reading lies between t = 0 and {end_time:g}; see observation.time_origin")
        kept, lost = inside & is_read.any(axis=1), np.count_nonzero(is_read[~inside])
        warnings = [f"{lost:,} readings lie outside the times from 0 to {end_time:g} and are left out"] * bool(lost)
        silent = [name for name, is_heard in zip(self.names, is_read[kept].any(axis=0), strict=True) if not is_heard]
        warnings += [f"no reading of {brief(silent)} lies between t = 0 and {end_time:g}"] * bool(silent)
        return replace(self, times=self.times[kept], values=self.values[kept]), warnings


@dataclass(frozen=True)
class Measured:
    """A series as a function of t: the spline closest to the polygon through its readings, which averages noise."""

    column: Column
    knots: tuple[float, ...] = field(repr=False)
    degree: int
    coefficients: tuple[float, ...] = field(repr=False)

    @classmethod
    def of(cls, column: Column, series: Series, basis: Basis) -> Measured:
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


@dataclass(frozen=True, eq=False)
class Logs:
    readings: Readings | None = None
    series: Mapping[Column, Series] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    account: tuple[str, ...] = ()


def load_logs(
    table: str | None,
    points: Mapping[str, Sequence[float]] | None,
    columns: Sequence[Column],
    options: TimeOptions,
    folder: Path,
) -> Logs:
    """All tables count their times from one origin."""
    wanted: list[tuple[Path, Sequence[str | int]]] = [(_find(c.table, folder), [c.column]) for c in columns]
    if table and points:
        if len({len(point) for point in points.values()}) > 1:
            raise InputError("the points differ in their number of coordinates")
        wanted.append((_find(table, folder), list(points)))
    if not wanted:
        return Logs()
    series = read_several(wanted, options, _text)
    readings = None
    if table and points:
        readings = Readings(tuple(points), np.array(list(points.values())), series[-1].times, series[-1].values)
    warnings = [warning for one in series for warning in one.warnings]
    warnings += [warning for pair in zip(columns, series, strict=False) for warning in _bridged(*pair)]
    return Logs(
        readings,
        dict(zip(columns, series, strict=False)),
        tuple(dict.fromkeys(path for path, _ in wanted if path != Path(rod.SHIPPED))),
        tuple(dict.fromkeys(warnings)),
        tuple(dict.fromkeys(line for one in series for line in one.account)),
    )


def _bridged(column: Column, series: Series) -> list[str]:
    """Unlike a sensor's, the gaps of a boundary value are filled in, and then taken for the truth."""
    times = series.times[~np.isnan(series.values[:, 0])]
    if not len(gaps := _gaps(times, series.times[0], series.times[-1])):
        return []
    what = f"column {column.column} of {column.table} has {_about_gaps(gaps)}"
    return [f"{what}; the boundary value goes in a straight line there"]


def _find(name: str, folder: Path) -> Path:
    return Path(name) if name == rod.SHIPPED else find(name, folder)


def _text(path: Path) -> str:
    return rod.table() if path == Path(rod.SHIPPED) else table_text(path)
