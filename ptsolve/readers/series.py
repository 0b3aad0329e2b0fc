"""Measured series: a logger's table, with a column of times and columns of readings."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.readers.numbers import read_numbers
from ptsolve.readers.origins import Origin
from ptsolve.readers.spreadsheet import Sheet
from ptsolve.readers.table import TimeOptions, column_cells, column_index, column_name, parse_table
from ptsolve.readers.text import read_text
from ptsolve.readers.times import Stamps, about, stamps_of

LIMIT_MB, MAX_LINES = 50, 250_000
MAX_READING = 1e100
MISSING = re.compile(r"|-?nan|#?n/?a|n\.a\.|<na>|null|none|missing|[-–—]+|[.?]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Series:
    """`times` (rows,) rise strictly, and may start before 0. `values` (rows, columns) are NaN where missing."""

    times: Array
    values: Array
    account: tuple[str, ...]  # what was understood, in lines for `check`
    warnings: tuple[str, ...]
    origin: Origin  # as TimeOptions.origin, it makes another table count from the same moment


def table_text(path: Path) -> str:
    return read_text(path, LIMIT_MB)


def read_series(
    tables: Sequence[tuple[Path, Sequence[str | int]]], options: TimeOptions, text: Callable[[Path], str] = table_text
) -> list[Series]:
    """Some columns, by name or number from 1, of tables with one origin and one unit.

    The origin "first" is the earliest time in any of them.
    """
    loaded = [(path, *_load(path, text(path), columns, options)) for path, columns in tables]
    units = {stamps.unit: path for path, stamps, _, _ in loaded if stamps.unit}
    if options.unit is None and len(units) > 1:
        listed = ", ".join(f"{path.name} in {unit}" for unit, path in units.items())
        raise InputError(f"the tables have different units of time ({listed}); set observation.time_unit")
    origins: list[Origin] = []
    for path, stamps, _, _ in loaded:
        with about(path):
            origin = stamps.origin(options)
            origins.append(origin.in_terms_of(origins[0].kind, origins[0].unit) if origins else origin)
    if len(origins) > 1 and options.origin in (None, "first"):
        options = replace(options, origin=min(origins, key=lambda origin: origin.value))
    return [_series(*table, options) for table in loaded]


def _load(path: Path, text: str, columns: Sequence[str | int], options: TimeOptions) -> tuple[Stamps, Array, list[str]]:
    with about(path):
        sheet = parse_table(text, options, [name for name in columns if isinstance(name, str)], MAX_LINES)
        indices = [column_index(sheet, column) for column in columns]
        stamps = stamps_of(sheet, path.name, options, indices)
        values = np.empty((len(sheet.body), len(indices)))
        for k, index in enumerate(indices):
            values[:, k] = _readings(sheet, index, options.decimal_mark)
    return stamps, values, [column_name(sheet, index) for index in indices]


def _readings(sheet: Sheet, index: int, mark: str | None) -> Array:
    cells, name = column_cells(sheet, index), column_name(sheet, index)
    present = [k for k, (_, cell) in enumerate(cells) if not MISSING.fullmatch(cell)]
    if not present:
        raise InputError(f"column {name} holds no readings")
    values = np.full(len(cells), np.nan)
    values[present] = read_numbers([cells[k] for k in present], sheet.delimiter, mark, f"in column {name}, the reading")
    if (is_huge := np.abs(values) > MAX_READING).any():
        raise InputError(f"line {cells[is_huge.argmax()][0]}: column {name} is past the limit of {MAX_READING:g}")
    return values


def _series(path: Path, stamps: Stamps, values: Array, names: list[str], options: TimeOptions) -> Series:
    with about(path):
        origin = stamps.origin(options)
        times = stamps.times(origin, options.unit)
        order = np.argsort(times, kind="stable")
        if (repeats := np.diff(times[order]) == 0).any():
            row = int(order[repeats.argmax() + 1])
            raise InputError(
                f"{stamps.line(row)}the time {times[row]:g} occurs twice; remove a row, or set observation.rows"
            )
    missing = np.isnan(values).sum(axis=0)
    account = [
        stamps.account(origin, options.unit),
        f"{path.name}: {len(times):,} rows from t = {times.min():g} to {times.max():g}",
        *(
            f"  column {name}: {len(times) - n:,} readings, {n:,} missing"
            for name, n in zip(names, missing, strict=True)
        ),
    ]
    return Series(times[order], values[order], tuple(account), stamps.warnings, origin)
