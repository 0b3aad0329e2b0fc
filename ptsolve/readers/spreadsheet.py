"""CSV and TSV tables as spreadsheets and people save them: any separator, titles, comments, empty rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ptsolve.errors import InputError
from ptsolve.readers.dates import is_moment
from ptsolve.readers.text import to_number
from ptsolve.readers.units import unit_of

MAX_LINES, MAX_LINE_LENGTH = 10_000, 50_000
# A comment, or a whole quoted cell. A lone quote that stands for "ditto" opens none.
QUOTED = re.compile(r'^[ \t]*#[ #].*|(?<![^\n\t,;| ])"(?:"")*+[^"\n\t,;|](?:[^"]|"")*+"(?= *(?:[\t,;|]|$))', re.M)
COMMENT = re.compile(r"\s*#(\s|#|$)")  # "#N/A" and "#1" are cells
OTHER_UNIT = re.compile(r"[(\[].*[)\]]|°.?|deg ?[cfk]|%|utc|(yy|dd|mm|hh?)[-/.:].*", re.IGNORECASE)
WITH_UNIT = re.compile(r"([-+−]?[\d.,]+(?:e[-+]?\d+)?)\s*([^\W\d_]+)\.?", re.IGNORECASE)

Row = tuple[int, list[str]]
"""A line number and its cells, without empty ones at the end."""


@dataclass(frozen=True)
class Sheet:
    """`header` is the row before the data, which may also be a title; its number is 0 if there is none."""

    delimiter: str
    header: Row
    body: list[Row]
    units: tuple[str, ...] = ()  # the cells of a row of units under the header


def cell_at(cells: list[str] | tuple[str, ...], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def folded(name: str) -> str:
    """A heading or cell as it is compared: whatever its letter case and spacing."""
    return " ".join(name.casefold().split())


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of time in a cell like "4.4 h"."""
    found = WITH_UNIT.fullmatch(cell)
    return (found[1], unit) if found and (unit := unit_of(found[2])) else None


def parse_sheet(
    text: str, is_heading: Callable[[str], bool], names: Collection[str] = (), max_lines: int = MAX_LINES
) -> Sheet:
    """The data start after the row with all `names`, or a full one that has a heading, or else at the first number."""
    lines = _lines(text, max_lines)
    delimiter = _delimiter([line for _, line in lines[-MAX_LINES:]])
    rows = [(number, cells) for number, line in lines if (cells := _cells(line, delimiter))]
    start = _after_names(rows, names) or _after_heading(rows, is_heading) or _first_data(rows)
    if 0 < start < len(rows) - 1 and _is_units(rows[start][1]):
        return Sheet(delimiter, rows[start - 1], rows[start + 1 :], tuple(rows[start][1]))
    if start > 1 and _is_units(units := rows[start - 1][1]) and _may_head(rows[start - 2][1], units):
        return Sheet(delimiter, rows[start - 2], rows[start:], tuple(units))
    return Sheet(delimiter, rows[start - 1] if start else (0, []), rows[start:])


def _lines(text: str, max_lines: int) -> list[tuple[int, str]]:
    """The numbered lines that hold something. Those of a quoted cell are joined."""
    if text.count("\n") >= max_lines or max(map(len, text.split("\n"))) > MAX_LINE_LENGTH:
        raise InputError(f"the table is past the limit of {max_lines:,} lines of {MAX_LINE_LENGTH:,} characters")
    joined = QUOTED.sub(lambda found: found[0].replace("\n", "\0"), text) if '"' in text else text
    kept, number = [], 1
    for line in joined.split("\n"):
        if line.strip(' \t,;"\xa0') and not COMMENT.match(line):
            kept.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    if not kept:
        raise InputError("the table is empty")
    return kept


def _after_names(rows: list[Row], names: Collection[str]) -> int:
    wanted = set(map(folded, names))
    for k, (_, cells) in enumerate(rows[:-1][:MAX_LINES] if wanted else []):
        if wanted <= set(map(folded, cells)) and not all(map(_is_value, cells)):
            return k + 1
    return 0


def _after_heading(rows: list[Row], is_heading: Callable[[str], bool]) -> int:
    for k, (_, cells) in enumerate(rows[:-1][:MAX_LINES]):
        if len(cells) >= max(2, len(rows[-1][1]) - 1) and any(map(is_heading, cells)) and not _holds_value(cells):
            return k + 1
    return 0


def _first_data(rows: list[Row]) -> int:
    """In a table of numbers, a row that has only a date is a title."""
    holds = _holds_number if rows and _holds_number(rows[-1][1]) else _holds_value
    start = next((k for k, (_, cells) in enumerate(rows) if holds(cells)), None)
    if start is None:
        raise InputError("the table holds neither numbers nor dates like 2026-01-31 08:30")
    while start and len(rows[start - 1][1]) == len(rows[start][1]) == 1 and split_unit(rows[start - 1][1][0]):
        start -= 1
    return start


def _is_units(cells: list[str]) -> bool:
    """A row without values, with a unit, and otherwise only short words; or one of dashes, for "no unit"."""
    if len(cells) > 1 and set(cells) <= {"", "-", "–"}:
        return True
    has_unit = any(unit_of(cell) or OTHER_UNIT.fullmatch(cell) for cell in cells)
    is_short = all(len(cell) <= 8 or unit_of(cell) or OTHER_UNIT.fullmatch(cell) for cell in cells)
    return has_unit and is_short and not _holds_value(cells)


def _may_head(cells: list[str], units: list[str]) -> bool:
    return len(cells) >= len(units) and not _holds_value(cells)


def _is_value(cell: str) -> bool:
    return to_number(cell) is not None or is_moment(cell) or split_unit(cell) is not None


def _holds_value(cells: list[str]) -> bool:
    return any(map(_is_value, cells))


def _holds_number(cells: list[str]) -> bool:
    return any(to_number(cell) is not None for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """Judged by the last lines, which a title cannot disturb, and for commas by all lines with numbers."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in "\t;|":
        if all(delimiter in line for line in unquoted[-2:]):
            return delimiter
    last = unquoted[-1]
    if _is_one_cell(last.strip()) and (len(unquoted) < 2 or "," not in unquoted[0] or _is_one_cell(unquoted[0])):
        return "\t"
    is_spaced = bool(re.search(r"[^\s,] +[^\s,]", last))
    only_decimal_commas = is_spaced and _holds_number(last.split()) and "," not in re.sub(r"\d,\d", "", last)
    is_dated = any(is_moment(cell.strip()) for cell in last.split(",")) and "," in last
    has_commas = any("," in line and _holds_value([cell.strip() for cell in line.split(",")]) for line in unquoted)
    if has_commas and (is_dated or not only_decimal_commas) and not (";" in last and is_moment(last.split(";")[0])):
        return ","
    return next((delimiter for delimiter in ";|" if delimiter in last), " " if is_spaced else "\t")


def _is_one_cell(line: str) -> bool:
    """A date or a number with a unit, in spite of the space in it."""
    return " " in line and (is_moment(line) or split_unit(line) is not None)


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(str(error)) from None
    while cells and not cells[-1]:
        cells.pop()
    return cells
