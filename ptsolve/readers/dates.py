"""Dates and clock times in table cells, as seconds."""

from __future__ import annotations

import calendar
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache

from ptsolve.errors import InputError, brief

Cell = tuple[int, str]
"""A line number and the text there."""

ORDERS = ("dmy", "mdy", "ymd")
NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: number for number, name in enumerate(NAMES.split(), 1) for n in (3, 4, 9)}
EPOCH = datetime(1970, 1, 1)
_DAY = r"\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d\d?\.?[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
_CLOCK = r"(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d{1,12})?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|[-+][01]\d(?::?[0-5]\d)?)"
DATE = re.compile(rf"(?P<day>{_DAY})(?:(?:t|,? +|_){_CLOCK}(?:{_ZONE})?)?", re.IGNORECASE | re.ASCII)
CLOCK = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)


def is_moment(cell: str) -> bool:
    return bool(DATE.fullmatch(cell) or CLOCK.fullmatch(cell))


def is_day(cell: str) -> bool:
    """A date without a time of day."""
    found = DATE.fullmatch(cell)
    return found is not None and found["h"] is None


def read_dates(cells: Sequence[Cell], order: str | None) -> tuple[list[float], bool]:
    """Seconds since 1970, and whether the dates name their time zones."""
    matches = [(line, _match(DATE, line, cell, "a date")) for line, cell in cells]
    is_zoned = bool(matches[0][1]["zone"])
    order = order or _order({found["day"]: line for line, found in reversed(matches)})
    seconds = []
    for line, found in matches:
        if bool(found["zone"]) != is_zoned:
            raise InputError(f"line {line}: some dates name a time zone and some do not; write them all alike")
        day, clock = _day(found["day"], order), _clock(found) if found["h"] else 0.0
        if day is None or clock is None or clock > 86400:
            raise InputError(f"line {line}: there is no date {brief(found[0])}")
        seconds.append(day * 86400 + clock - _zone(found["zone"]))
    return seconds, is_zoned


def read_clocks(cells: Sequence[Cell], unit: str | None) -> list[float]:
    """Seconds since 0:00. The column's `unit` tells h:mm from mm:ss."""
    seconds = []
    for line, cell in cells:
        found = _match(CLOCK, line, cell, "a clock time")
        is_short = not found["s"] and not found["half"]
        if is_short and unit not in ("h", "min"):
            raise InputError(
                f"line {line}: {cell!r} may be hours and minutes, or minutes and seconds; write h:mm:ss, or end the "
                "column's name with (h) or (min)"
            )
        if (clock := _clock(found)) is None:
            raise InputError(f"line {line}: there is no time {cell!r}")
        seconds.append(clock / 60 if is_short and unit == "min" else clock)
    return seconds


def date_text(seconds: float) -> str:
    try:
        return (EPOCH + timedelta(seconds=seconds)).isoformat(" ")
    except OverflowError:
        return "a date beyond the calendar"


def _match(pattern: re.Pattern[str], line: int, cell: str, what: str) -> re.Match[str]:
    if not (found := pattern.fullmatch(cell)):
        raise InputError(f"line {line}: the time {brief(cell)} is not {what}; mend it, or set observation.rows")
    return found


def _order(lines: dict[str, int]) -> str:
    """Of day and month, from the first line of each day: the one order in which they all exist."""
    open_days = sorted((day for day in lines if re.fullmatch(r"\d\d?\D\d\d?\D\d+", day)), key=lines.__getitem__)
    if all(re.fullmatch(r"\d+\.\d+\.\d{4}", day) for day in open_days):
        return "dmy"
    orders = ORDERS if any(not day[-4:].isdigit() for day in open_days) else ORDERS[:2]
    readings = {order: _days(open_days, order) for order in orders}
    possible = [order for order, days in readings.items() if None not in days] or [orders[0]]
    if len({readings[order] for order in possible}) > 1:
        raise InputError(
            f"line {lines[open_days[0]]}: the order of day, month and year in {open_days[0]!r} is open; set "
            f"observation.date_order to {' or '.join(map(repr, possible))}"
        )
    return possible[0]


def _days(days: Iterable[str], order: str) -> tuple[int | None, ...]:
    return tuple(_day(day, order) for day in days)


@lru_cache(maxsize=1024)
def _day(text: str, order: str) -> int | None:
    """Days since 1970; None if there is no such day."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    elif len(parts[0]) > 2:
        order = "ymd"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    number = int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100
    month_number = MONTHS.get(month, 0) if month.isalpha() else int(month)
    if len(year) not in (2, 4) or not number or not 1 <= month_number <= 12:
        return None
    exists = 1 <= int(day) <= calendar.monthrange(number, month_number)[1]
    return (date(number, month_number, int(day)) - EPOCH.date()).days if exists else None


def _clock(found: re.Match[str]) -> float | None:
    hours, seconds = int(found["h"]), float((found["s"] or "0").replace(",", "."))
    if seconds >= 61 or (found["half"] and not 1 <= hours <= 12):
        return None
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    return hours * 3600 + int(found["m"]) * 60 + seconds


def _zone(text: str | None) -> int:
    if not text or text[0] not in "+-":
        return 0
    digits = text[1:].replace(":", "")
    return int(f"{text[0]}1") * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)
