"""The times in a table. Where they could be read in two ways, they are refused."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers import dates
from ptsolve.readers.dates import Cell
from ptsolve.readers.numbers import read_numbers
from ptsolve.readers.origins import CLOCKS, DATES, NUMBERS, ZONED_DATES, Origin, parse_origin
from ptsolve.readers.spreadsheet import Sheet, cell_at, split_unit
from ptsolve.readers.table import TimeOptions, column_cells, column_index, column_name, parse_table
from ptsolve.readers.text import read_text
from ptsolve.readers.time_column import column_unit, find_time_column
from ptsolve.readers.units import ratio

LIMIT_MB = 1
SERIAL_DAYS = (32874, 58441)  # the years 1990 to 2059, counted as spreadsheets do
COMPACT_FORMS = {
    "dates as YYYYMMDD": re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?"),
    "clock times as HHMMSS": re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d(\.\d+)?"),
}


@dataclass(frozen=True, eq=False)
class Stamps:
    """Times as they were written, before an origin and a unit are applied; `values` are in the terms of `Origin`."""

    values: Array
    kind: str = NUMBERS
    unit: str | None = None
    source: str = "the problem file"
    sheet: Sheet | None = None  # with one row per value
    warnings: tuple[str, ...] = ()
    clock_unit: str | None = None

    def only(self, chosen: slice) -> Stamps:
        sheet = self.sheet and replace(self.sheet, body=self.sheet.body[chosen])
        return replace(self, values=self.values[chosen], sheet=sheet)

    def line(self, index: int) -> str:
        """The start of a message about one value."""
        return f"line {self.sheet.body[index][0]}: " if self.sheet else ""

    def origin(self, options: TimeOptions) -> Origin:
        """Unless one is given, numbers count from 0, and dates and clock times from the earliest."""
        given, unit = options.origin, self.unit or options.unit
        if given == "first" or (given is None and self.kind != NUMBERS):
            return Origin(float(self.values.min()), self.kind, unit)
        origin = given if isinstance(given, Origin) else parse_origin(given or 0, options.date_order, self.clock_unit)
        return origin.in_terms_of(self.kind, unit)

    def times(self, origin: Origin, unit: str | None) -> Array:
        """Since `origin`, which is in these stamps' terms, and in `unit`."""
        if self.kind != NUMBERS and unit is None:
            raise InputError(
                f'{self.line(0)}the times are {self.kind}; set observation.time_unit, as in time_unit = "h", and '
                "observation.time_origin unless the earliest is t = 0"
            )
        numerator, denominator = ratio(self.unit, unit)
        with np.errstate(over="ignore"):
            elapsed = self.values - origin.value
            times = (elapsed if self.kind == NUMBERS else elapsed.round(6)) * numerator / denominator
        if (is_huge := np.abs(times) > 1e30).any():
            raise InputError(f"{self.line(int(is_huge.argmax()))}the time lies past the limit of 1e+30")
        return times

    def account(self, origin: Origin, unit: str | None) -> str:
        if self.kind != NUMBERS:
            how = f"{self.kind}, converted to {unit}"
        elif self.unit:
            how = f"in {self.unit}" + f", converted to {unit}" * (unit not in (None, self.unit))
        else:
            how = f"no unit stated, taken as {unit}" if unit else "no unit stated"
        return f"times: from {self.source}, {how}" + f"; t = 0 is {origin}" * bool(origin.value or self.kind != NUMBERS)


@contextmanager
def about(path: Path | None) -> Iterator[None]:
    """Start the message of an InputError from the block with the table's path."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None


def read_stamps(path: Path, options: TimeOptions) -> Stamps:
    """The times in the named or numbered column, or in the only one that can be meant."""
    text = read_text(path, LIMIT_MB)
    with about(path):
        return stamps_of(parse_table(text, options), path.name, options)


def stamps_of(sheet: Sheet, file: str, options: TimeOptions, taken: Collection[int] = ()) -> Stamps:
    """`taken` are the indices of columns that hold something else."""
    is_given = options.column is not None
    index, is_sure = (column_index(sheet, options.column or 0), True) if is_given else find_time_column(sheet, taken)
    cells, name = column_cells(sheet, index), f"column {column_name(sheet, index)}"
    first = next((cell for _, cell in cells if any(map(str.isdigit, cell))), "")
    if dates.CLOCK.fullmatch(first) and (day := _day_column(sheet)) is not None:
        cells = [(line, f"{cell_at(row, day)} {cell_at(row, index)}") for line, row in sheet.body]
        stamps, name = _dates(cells, options), f"columns {column_name(sheet, day)} and {column_name(sheet, index)}"
    elif dates.CLOCK.fullmatch(first):
        stamps = _clocks(cells, column_unit(sheet, index))
    elif dates.DATE.fullmatch(first):
        stamps = _dates(cells, options)
    else:
        stamps = _numbers(cells, column_unit(sheet, index), sheet.delimiter, options)
    doubt = f"{name} is taken as the times, though its name does not say so; confirm with observation.time_column"
    warnings = tuple(f"{file}: {warning}" for warning in (*stamps.warnings, *[doubt] * (not is_sure)))
    chosen = "".join(f", rows with {key} = {brief(value)}" for key, value in (options.rows or {}).items())
    return replace(stamps, source=f"{name} of {file}{chosen}", sheet=sheet, warnings=warnings)


def _day_column(sheet: Sheet) -> int | None:
    """The column of dates that belongs to one of clock times."""
    found = [index for index, cell in enumerate(sheet.body[0][1]) if dates.is_day(cell)]
    if len(found) > 1:
        names = " or ".join(column_name(sheet, index) for index in found[:5])
        raise InputError(f"the clock times could belong to the dates in column {names}; join them in one column")
    return found[0] if found else None


def _dates(cells: list[Cell], options: TimeOptions) -> Stamps:
    seconds, is_zoned = dates.read_dates(cells, options.date_order)
    bare = [line for line, cell in cells if ":" not in cell]
    warnings = (f"line {bare[0]} has no time of day, so 0:00 is taken",) if 0 < len(bare) < len(cells) else ()
    return Stamps(np.array(seconds), ZONED_DATES if is_zoned else DATES, "s", warnings=warnings)


def _clocks(cells: list[Cell], unit: str | None) -> Stamps:
    seconds = np.array(dates.read_clocks(cells, unit))
    if (goes_back := np.diff(seconds) < 0).any():
        line, cell = cells[int(goes_back.argmax()) + 1]
        raise InputError(f"line {line}: {cell!r} is earlier than the time before it; past midnight, give dates too")
    return Stamps(seconds, CLOCKS, "s", clock_unit=unit if unit in ("h", "min") else None)


def _numbers(cells: list[Cell], unit: str | None, delimiter: str, options: TimeOptions) -> Stamps:
    """Plain, or each with its own unit."""
    split = [split_unit(cell) for _, cell in cells]
    pairs = [pair for pair in split if pair]
    if len(pairs) < len(cells):
        values = np.array(read_numbers(cells, delimiter, options.decimal_mark, "the time"))
        return Stamps(values, NUMBERS, unit, warnings=() if unit else _disguised_dates(cells, values))
    bare = [(line, number) for (line, _), (number, _) in zip(cells, pairs, strict=True)]
    numbers, units = read_numbers(bare, delimiter, options.decimal_mark, "the time"), [own for _, own in pairs]
    other = next((line for (line, _), own in zip(cells, units, strict=True) if own != units[0]), None)
    if other and options.unit is None:
        raise InputError(f"line {other}: the unit of the times changes; set observation.time_unit")
    unit = options.unit if other else units[0]
    ratios = [ratio(own, unit) for own in units]
    return Stamps(np.array([x * a / b for x, (a, b) in zip(numbers, ratios, strict=True)]), NUMBERS, unit)


def _disguised_dates(cells: list[Cell], values: Array) -> tuple[str, ...]:
    """A warning if numbers without a unit look like dates or clock times."""
    forms = [form for form, pattern in COMPACT_FORMS.items() if all(pattern.fullmatch(cell) for _, cell in cells)]
    forms += ["a spreadsheet's day numbers"] if SERIAL_DAYS[0] <= values.min() <= values.max() <= SERIAL_DAYS[1] else []
    advice = "write dates like 2026-01-31 08:30:00, or put the unit in the column's name"
    return tuple(f"the times look like {form}, but are taken as plain numbers; {advice}" for form in forms)
