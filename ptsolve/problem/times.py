"""The column of times in a CSV or TSV table, as spreadsheets and people save it."""

from __future__ import annotations

import csv
import re
from pathlib import Path

from ptsolve.errors import InputError, brief
from ptsolve.text import read_text, to_number

LIMIT_MB = 1
TIME_HEADER = re.compile(r"(^|[^a-z])(times?|instants?|hours?|minutes?|seconds?|days?)($|[^a-z])|^t($|[^\w])")

Row = tuple[int, list[str]]


def read_times(path: Path, column: str | int | None) -> tuple[float, ...]:
    """The times in the named or numbered column, or in the only one that can be meant."""
    lines = list(enumerate(read_text(path, LIMIT_MB).split("\n"), 1))
    lines = [(n, line) for n, line in lines if line.strip(' \t,;"\xa0') and not line.lstrip().startswith("#")]
    try:
        return _times(lines, column)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _times(lines: list[tuple[int, str]], column: str | int | None) -> tuple[float, ...]:
    if not lines:
        raise InputError("the table is empty")
    delimiter = _delimiter([line for _, line in lines])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    start = _first_data_row(rows)
    if start is None:
        raise InputError("the table holds no numbers; give times as numbers, not as dates or with units")
    header, body = [cell.lower() for cell in rows[start - 1][1]] if start else [], rows[start:]
    if any(re.match(r"[-+.]?\d", cell) for cell in header[:1]) and len(header) == len(body[0][1]) == 1:
        raise InputError(f"line {rows[start - 1][0]}: {brief(header[0])} is not a number")
    if len(body) == 1 and not header and column is None:  # all times in one row
        body = [(body[0][0], [cell]) for cell in body[0][1] if cell]
    elif delimiter == ",":
        body = _rejoin_decimal_commas(header, body, column)
    index = _column(header, body, column)
    cells = [(number, row[index] if index < len(row) else "") for number, row in body]
    _refuse_ambiguous_commas(cells, delimiter)
    times = []
    for number, cell in cells:
        time = to_number(cell)
        if time is None:
            raise InputError(f"line {number}: the time {brief(cell)} is not a number")
        times.append(time)
    return tuple(times)


def _first_data_row(rows: list[Row]) -> int | None:
    """The row after a full header that names the times, else the first one with a number."""
    for index, (_, cells) in enumerate(rows[:-1]):
        is_full = len(cells) >= max(2, len(rows[-1][1]) - 1) and not _holds_number(cells)
        if is_full and any(TIME_HEADER.search(cell.lower()) and len(cell.split()) <= 2 for cell in cells):
            return index + 1
    return next((index for index, (_, cells) in enumerate(rows) if _holds_number(cells)), None)


def _holds_number(cells: list[str]) -> bool:
    return any(to_number(cell) is not None for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """Judged by the last line, which a title cannot disturb, and for commas by all lines with numbers."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in "\t;|":
        if delimiter in unquoted[-1]:
            return delimiter
    spaced = re.search(r"[^\s,] +[^\s,]", unquoted[-1])
    if any("," in line and _holds_number(line.split(",")) for line in unquoted) and not (
        spaced and _holds_number(unquoted[-1].split()) and "," not in re.sub(r"\d,\d", "", unquoted[-1])
    ):
        return ","
    return " " if spaced else "\t"


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rejoin_decimal_commas(header: list[str], body: list[Row], column: str | int | None) -> list[Row]:
    """A single column with decimal commas looks like two columns of whole numbers."""
    widths = {len(cells) for _, cells in body}
    split = max(widths) == 2 and all(re.fullmatch(r"-?\d+(,\d+(e[-+]?\d+)?)?", ",".join(c).lower()) for _, c in body)
    if split and len(header) < 2 and not isinstance(column, int):
        if 1 not in widths and not (header and TIME_HEADER.search(header[0])):
            raise InputError(
                f"line {body[0][0]}: {','.join(body[0][1])!r} may be one number with a decimal comma or two "
                "columns; add a header row"
            )
        return [(number, [",".join(cells)]) for number, cells in body]
    for number, cells in body:
        if 1 < len(header) < len(cells):
            raise InputError(
                f"line {number} has more cells than the header; with decimal commas, separate by semicolons"
            )
    return body


def _column(header: list[str], body: list[Row], column: str | int | None) -> int:
    if isinstance(column, int):
        return column - 1
    if column is not None:
        if column.strip().lower() not in header:
            raise InputError(f"no column is named {column!r}; the header is {brief(header, 200)}")
        return header.index(column.strip().lower())
    numeric = sorted({k for _, cells in body for k, cell in enumerate(cells) if to_number(cell) is not None})
    named = [k for k, name in enumerate(header) if TIME_HEADER.search(name)]
    if len(header) < 2:  # it may be a title
        named = []
    candidates = [k for k in named if k in numeric] or named or numeric
    if len(candidates) != 1:
        names = [header[k] if k < len(header) else k + 1 for k in candidates]
        raise InputError(f"the times could be in any of the columns {brief(names, 200)}; set observation.time_column")
    return candidates[0]


def _refuse_ambiguous_commas(cells: list[tuple[int, str]], delimiter: str) -> None:
    """1,234 is a decimal only if another cell or the semicolons say so; then 1.234 is in doubt instead."""
    commas = [(number, cell) for number, cell in cells if "," in cell]
    points = [(number, cell) for number, cell in cells if "." in cell]
    grouped = bool(commas) and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if (commas and points) or (grouped and delimiter != ";"):
        number, cell = commas[0]
        raise InputError(
            f"line {number}: the comma in {cell!r} may mark decimals or thousands; "
            "write all times with a decimal point and no grouping"
        )
