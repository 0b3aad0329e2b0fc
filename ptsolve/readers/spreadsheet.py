"""CSV and TSV tables as spreadsheets and people save them: any separator, titles, comments, empty rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from ptsolve.errors import InputError
from ptsolve.readers.text import to_number

MAX_LINES, MAX_LINE_LENGTH = 10_000, 50_000

Row = tuple[int, list[str]]
"""A line number and its cells, without empty ones at the end."""


@dataclass(frozen=True)
class Sheet:
    """`header` is the row before the data, which may also be a title; its number is 0 if there is none."""

    delimiter: str
    header: Row
    body: list[Row]


def parse_sheet(text: str, is_heading: Callable[[str], bool]) -> Sheet:
    """The data start after a full row with a cell that `is_heading`, or else at the first number."""
    lines = text.split("\n")
    if len(lines) > MAX_LINES or max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"the table is past the limit of {MAX_LINES:,} lines of {MAX_LINE_LENGTH:,} characters")
    # "# note" is a comment, but "#N/A" and "#1" are cells.
    kept = [
        (n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0') and not re.match(r"\s*#(\s|#|$)", line)
    ]
    if not kept:
        raise InputError("the table is empty")
    delimiter = _delimiter([line for _, line in kept])
    rows = [(number, _cells(line, delimiter)) for number, line in kept]
    numeric = [index for index, (_, cells) in enumerate(rows) if _holds_number(cells)]
    if not numeric:
        raise InputError("the table holds no numbers; give times as numbers, not as dates or with units")
    full = max(2, len(rows[-1][1]) - 1)
    headers = (k for k, (_, cells) in enumerate(rows[:-1]) if len(cells) >= full and any(map(is_heading, cells)))
    start = next((k + 1 for k in headers if not _holds_number(rows[k][1])), numeric[0])
    return Sheet(delimiter, rows[start - 1] if start else (0, []), rows[start:])


def _holds_number(cells: list[str]) -> bool:
    return any(to_number(cell) is not None for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """Judged by the last lines, which a title cannot disturb, and for commas by all lines with numbers."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in "\t;|":
        if all(delimiter in line for line in unquoted[-2:]):
            return delimiter
    last = unquoted[-1]
    is_spaced = bool(re.search(r"[^\s,] +[^\s,]", last))
    only_decimal_commas = is_spaced and _holds_number(last.split()) and "," not in re.sub(r"\d,\d", "", last)
    if not only_decimal_commas and any("," in line and _holds_number(line.split(",")) for line in unquoted):
        return ","
    return next((delimiter for delimiter in ";|" if delimiter in last), " " if is_spaced else "\t")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(str(error)) from None
    while cells and not cells[-1]:
        cells.pop()
    return cells
