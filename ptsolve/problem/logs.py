"""Loads the loggers' tables, for sensors and boundary values alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ptsolve.errors import InputError
from ptsolve.examples import rod
from ptsolve.problem.columns import Column
from ptsolve.problem.sensors import Readings, describe_gaps, long_gaps
from ptsolve.readers.paths import find
from ptsolve.readers.series import Series, read_series, table_text
from ptsolve.readers.table import TimeOptions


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
    series = read_series(wanted, options, _text)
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
    if not len(gaps := long_gaps(times, series.times[0], series.times[-1])):
        return []
    what = f"column {column.column} of {column.table} has {describe_gaps(gaps)}"
    return [f"{what}; the boundary value goes in a straight line there"]


def _find(name: str, folder: Path) -> Path:
    return Path(name) if name == rod.SHIPPED else find(name, folder)


def _text(path: Path) -> str:
    return rod.table() if path == Path(rod.SHIPPED) else table_text(path)
