"""The moment that becomes t = 0, which several tables can share."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta

from ptsolve.errors import InputError, brief
from ptsolve.readers.dates import CLOCK, DATE, date_text, read_clocks, read_dates
from ptsolve.readers.spreadsheet import split_unit
from ptsolve.readers.text import to_number
from ptsolve.readers.units import ratio

NUMBERS, CLOCKS, DATES, ZONED_DATES = "numbers", "clock times", "dates", "dates with a time zone"


@dataclass(frozen=True)
class Origin:
    """A number in `unit`, if that is known. Clock times are seconds since 0:00, and dates seconds since 1970."""

    value: float
    kind: str = NUMBERS
    unit: str | None = None

    def in_terms_of(self, kind: str, unit: str | None) -> Origin:
        """As a table with this kind and unit of times would write it."""
        if kind != self.kind:
            raise InputError(
                f"its times are {kind}, which cannot count from {self}; write observation.time_origin and all "
                "tables in the same terms"
            )
        numerator, denominator = ratio(self.unit, unit)
        return Origin(self.value * numerator / denominator, kind, unit)

    def __str__(self) -> str:
        if self.kind == NUMBERS:
            return f"{self.value:.12g} {self.unit or ''}".strip()
        if self.kind == CLOCKS:
            return str(timedelta(seconds=self.value))
        return date_text(self.value) + " UTC" * (self.kind == ZONED_DATES)


def parse_origin(given: str | float, date_order: str | None, clock_unit: str | None) -> Origin:
    """From a number, a number with a unit, a date or a clock time."""
    if not isinstance(given, str):
        return Origin(float(given))
    number, unit = split_unit(given) or (given, None)
    if (value := to_number(number)) is not None:
        return Origin(value, NUMBERS, unit)
    try:
        if DATE.fullmatch(given):
            seconds, is_zoned = read_dates([(0, given)], date_order)
            return Origin(seconds[0], ZONED_DATES if is_zoned else DATES, "s")
        if CLOCK.fullmatch(given):
            return Origin(read_clocks([(0, given)], clock_unit or "h")[0], CLOCKS, "s")
    except InputError as error:
        raise InputError(f"in observation.time_origin, {str(error).removeprefix('line 0: ')}") from None
    raise InputError(
        f'the time origin must be "first", a number or a date like 2026-01-31T08:30:00, not {brief(given)}'
    )
