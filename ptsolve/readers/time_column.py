"""Which column holds the times. One is taken only if its name and its values leave no rival."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ptsolve.errors import InputError
from ptsolve.readers.dates import CLOCK, DATE, is_day
from ptsolve.readers.spreadsheet import Sheet, cell_at, split_unit
from ptsolve.readers.table import TIME_WORD, column_name
from ptsolve.readers.text import to_number
from ptsolve.readers.units import REFERENCES, UNITS, unit_in, unit_of, words_of

SAMPLED_ROWS = 2048


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIMES = _words("t time times instant instants")
HINTS = TIMES | _words(
    "elapsed onset delay date datetime timestamp zeit zeitpunkt uhrzeit datum temps durée tiempo fecha tempo tijd tid"
)
# With these, a name that says "time" still means the time of the measurement.
QUALIFIERS = REFERENCES | _words(
    "in acq acquisition scan scans image imaging frame visit session sample sampling measurement observation study "
    "injection inj start rel relative abs absolute actual real exact nominal mid the first baseline bleach utc local"
)
COUNTERS = _words("point timepoint index idx id no nr number")
# With these, it means a setting or a property.
SETTINGS = _words(
    "echo repetition inversion exposure relaxation dwell readout integration duration te tr ti age birth dob cpu wall"
)
OTHERS = _words(
    "visit session ses scan run frame subject sub patient row slice sample dose weight mass height volume size "
    "temperature temp signal value intensity concentration count score angle kg mg ml mm mmol"
)


@dataclass(frozen=True)
class Column:
    """`values` are the column's numbers, and `kind` is "number", "day", "date" (with a time of day) or "clock"."""

    index: int
    heading: str
    unit: str | None
    kind: str
    values: list[float]

    @property
    def words(self) -> set[str]:
        return set(words_of(self.heading))

    @property
    def is_setting(self) -> bool:
        """In "time after echo" and the like, only the words up to "after" say what the column is."""
        words = words_of(self.heading)
        own = words[: next((k for k, word in enumerate(words) if word in REFERENCES - {"of"}), len(words))]
        return bool(SETTINGS.intersection(own))

    @property
    def is_named(self) -> bool:
        """Whether the heading says "time", "hours" or the like."""
        return bool(TIME_WORD.search(self.heading.lower()) or self.words & (TIMES - {"t"})) and not self.is_setting

    @property
    def is_hinted(self) -> bool:
        """Whether something less sure points to time: "elapsed", a unit, another language."""
        is_unit = self.unit is not None and not (len(self.heading) == 1 and not self.rises)
        return (bool(self.words & (HINTS - {"t"})) or is_unit) and not self.is_setting

    @property
    def is_plain(self) -> bool:
        """Whether the heading has no word that could make it the time of something else."""
        return self.words <= HINTS | QUALIFIERS | set(UNITS) or bool(self.words & (REFERENCES - {"of", "per"}))

    @property
    def rises(self) -> bool:
        return all(a < b for a, b in pairwise(self.values))

    @property
    def counts(self) -> bool:
        """Whether it runs 0, 1, 2, … or 1, 2, 3, …"""
        return bool(self.values) and self.values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(self.values))


def find_time_column(sheet: Sheet, taken: Collection[int] = ()) -> tuple[int, bool]:
    """The column's index, and whether its name or its being the only one vouches for it. `taken` hold readings."""
    columns = _columns(sheet, taken)
    if not columns:
        raise InputError("no column holds numbers or dates; set observation.time_column")
    if all(len(cells) == 1 for _, cells in sheet.body) and len(sheet.header[1]) <= 1:
        return 0, True
    named = [c for c in columns if c.is_named and not (c.words & COUNTERS and len(columns) > 1)]
    if len(named) > 1 and any(c.kind == "clock" for c in named):  # its day stands in another column
        named = [c for c in named if c.kind != "day"]
    dated = [c for c in columns if c.kind == "date" and not c.is_setting]
    candidates = named or [c for c in columns if c.is_named or c.is_hinted] or dated or columns
    if len(candidates) == 2 and {c.kind for c in candidates} == {"day", "clock"}:
        candidates = [c for c in candidates if c.kind == "clock"]
    first = candidates[0]
    if len(candidates) == 1:
        candidates += [c for c in columns if c is not first and _rivals(c, first)]
    if len(candidates) > 1:
        names = ", ".join(column_name(sheet, c.index) for c in sorted(candidates, key=lambda c: c.index)[:12])
        raise InputError(f"the times could be in any of the columns {names}; set observation.time_column")
    if _is_sure(first):
        return first.index, True
    if not _is_plausible(first):
        name = column_name(sheet, first.index)
        raise InputError(f"nothing says that column {name} holds the times; if it does, set observation.time_column")
    return first.index, False


def column_unit(sheet: Sheet, index: int) -> str | None:
    """From the row of units or from the heading."""
    heading, below = _heading(sheet, index), cell_at(sheet.units, index)
    for spelling, unit in [(r"h:mm", "h"), (r"mm:ss", "min")]:
        if spelling in f"{heading} {below}".lower():
            return unit
    above = unit_in(heading)
    if above and unit_of(below) not in (None, above):
        raise InputError(f"column {heading!r} has the unit {below!r} under it; make the two agree")
    return unit_of(below) or above


def _heading(sheet: Sheet, index: int) -> str:
    header = sheet.header[1]
    return cell_at(header, index) if len(header) > 1 or len(sheet.body[0][1]) == 1 else ""


def _columns(sheet: Sheet, taken: Collection[int]) -> list[Column]:
    """Those with figures. Dates, clock times and numbers with units start with a digit too."""
    figures: dict[int, list[str]] = {}
    for _, cells in sheet.body[:SAMPLED_ROWS]:
        for index, cell in enumerate(cells):
            if index not in taken and (re.match(r"[-+−]?[.,]?\d", cell) or DATE.fullmatch(cell)):
                figures.setdefault(index, []).append(cell)
    columns = []
    for index, cells in sorted(figures.items()):
        heading, first = _heading(sheet, index), cells[0]
        kind = "day" if all(map(is_day, cells)) else "date" if DATE.fullmatch(first) else "number"
        unit = unit_of(cell_at(sheet.units, index)) or unit_in(heading) or (split_unit(first) or (None, None))[1]
        values = [number for number in map(to_number, cells) if number is not None]
        columns.append(Column(index, heading, unit, "clock" if CLOCK.fullmatch(first) else kind, values))
    return columns


def _rivals(other: Column, chosen: Column) -> bool:
    """Whether `other` may be the better column, although `chosen` has the better name."""
    if other.is_setting or other.words & COUNTERS:
        return False
    if other.kind != "number":  # whole days lose to anything that has the time of day
        is_coarse = chosen.unit in ("d", "week", "month", "year") and all(x.is_integer() for x in chosen.values)
        is_finer = other.kind != "day" and (is_coarse or chosen.kind == "day")
        return is_finer or (not _is_sure(chosen) and chosen.kind == "number")
    if chosen.kind in ("date", "clock") or not other.values or _are_proportional(other.values, chosen.values):
        return False
    if other.is_hinted and other.heading.lower() != "min":
        return len(set(other.values)) > 1 and (other.rises or not chosen.rises)
    is_unknown = other.rises and not other.counts and not other.words & OTHERS
    is_day_count = chosen.unit == "d" and chosen.counts and other.values[0] == 0
    return is_unknown and (not _is_sure(chosen) or is_day_count)


def _are_proportional(first: list[float], second: list[float]) -> bool:
    """Whether two columns give the same times in different units, or from different origins."""
    if len(first) != len(second) or len(first) < 3 or not max(map(abs, first + second)) < 1e100:
        return False
    a, b = (np.subtract(values, values[0]) for values in (first, second))
    return bool(a[-1] and b[-1]) and np.allclose(a * b[-1], b * a[-1], rtol=0, atol=1e-3 * abs(a[-1] * b[-1]))


def _is_sure(column: Column) -> bool:
    if column.is_setting or column.words & COUNTERS:
        return False
    return column.kind != "number" or ((column.is_named or column.is_hinted) and column.is_plain)


def _is_plausible(column: Column) -> bool:
    """For a column that is not sure: its name must not speak against it, and its values must look like times."""
    if column.is_setting or (column.words & OTHERS and not (column.is_named or column.is_hinted)):
        return False
    is_no_counter = column.unit is not None or (column.is_named and not column.words & COUNTERS)
    return not column.heading or (column.rises and (is_no_counter or not column.counts))
