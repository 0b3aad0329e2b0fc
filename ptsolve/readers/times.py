"""The column of times in a table. Where it could be read in two ways, it is refused."""

from __future__ import annotations

import re
from pathlib import Path

from ptsolve.errors import InputError, brief
from ptsolve.readers.spreadsheet import Row, Sheet, parse_sheet
from ptsolve.readers.text import read_text, to_number

LIMIT_MB = 1
TIME_WORD = re.compile(r"(^|[^a-z])(times?|instants?|hours?|minutes?|seconds?|days?)($|[^a-z])|^t($|[^a-z0-9])")
NOT_A_HEADER = re.compile(r"[^a-z]*[0-9].*|about .*|nan|n/?a|inf|null|none|o|pre|baseline|#(n/a|\S*[!?])|[-–?]+")
SUMMARY_WORD = re.compile(r"(grand )?(total|sum|mean|average|median)s?:?")


def read_times(path: Path, column: str | int | None) -> tuple[float, ...]:
    """The times in the named or numbered column, or in the only one that can be meant."""
    text = read_text(path, LIMIT_MB)
    try:
        sheet = parse_sheet(text, lambda cell: _names_times(cell) and len(cell.split()) <= 2)
        header, body = [cell.lower() for cell in sheet.header[1]], _data_rows(sheet, column)
        index = _column(header, body, column)
        return _numbers([(line, row[index] if index < len(row) else "") for line, row in body], sheet.delimiter)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _names_times(cell: str) -> bool:
    return bool(TIME_WORD.search(cell.lower()))


def _data_rows(sheet: Sheet, column: str | int | None) -> list[Row]:
    (line, header), body = sheet.header, sheet.body
    if len(header) == len(body[0][1]) == 1 and NOT_A_HEADER.fullmatch(header[0].lower()):
        raise InputError(f"line {line}: the time {brief(header[0])} is not a number")
    if any(SUMMARY_WORD.fullmatch(cell.lower()) for cell in body[-1][1]):
        raise InputError(f"line {body[-1][0]} looks like a total, not a time; remove it")
    if len(body) == 1 and not header and column is None:  # all times in one row
        return [(body[0][0], [cell]) for cell in body[0][1] if cell]
    if isinstance(column, int):
        return body
    if sheet.delimiter == "," and len(header) < 2 and _is_split_at_decimal_commas(body):
        if all(len(cells) == 2 for _, cells in body) and not any(map(_names_times, header)):
            raise InputError(
                f"line {body[0][0]}: {','.join(body[0][1])!r} may be one number with a decimal comma or two "
                "columns; add a header row"
            )
        return [(line, [",".join(cells)]) for line, cells in body]
    for line, cells in body:
        is_short = sheet.delimiter == " " and 1 < len(cells) < len(header)  # spaces cannot mark an empty cell
        if 1 < len(header) < len(cells) or is_short:
            raise InputError(
                f"line {line} has {'fewer' if is_short else 'more'} cells than the header; give each column a name, "
                "and with decimal commas separate by semicolons"
            )
    return body


def _is_split_at_decimal_commas(body: list[Row]) -> bool:
    joined = [",".join(cells).lower() for _, cells in body]
    return any("," in text for text in joined) and all(re.fullmatch(r"-?\d+(,\d+(e[-+]?\d+)?)?", t) for t in joined)


def _column(header: list[str], body: list[Row], column: str | int | None) -> int:
    if isinstance(column, int):
        if all(len(cells) < column for _, cells in body):
            raise InputError(f"there is no column {column}")
        return column - 1
    if column is not None:
        if column.strip().lower() not in header:
            raise InputError(f"no column is named {column!r}; the header is {brief(header, 200)}")
        return header.index(column.strip().lower())
    # Dates, clock times and numbers with units start with a digit too, and may be what is meant.
    figures = sorted({k for _, cells in body for k, cell in enumerate(cells) if re.match(r"[-+−]?[.,]?\d", cell)})
    named = [k for k, name in enumerate(header) if _names_times(name) and len(header) > 1]
    counters = [k for k in named if re.search("point|index|id$|no$|number", header[k]) and len(figures) > 1]
    candidates = [k for k in named if k in figures and k not in counters] or figures
    if len(candidates) != 1:
        names = [header[k] if k < len(header) else k + 1 for k in candidates]
        raise InputError(f"the times could be in any of the columns {brief(names, 200)}; set observation.time_column")
    return candidates[0]


def _numbers(cells: list[tuple[int, str]], delimiter: str) -> tuple[float, ...]:
    """1,234 is a decimal where another cell or the semicolons say so; among semicolons, 1.234 is in doubt."""
    commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
    doubtful = points if delimiter == ";" else commas
    if (commas and points) or (doubtful and all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in doubtful)):
        line, cell = (doubtful or commas)[0]
        raise InputError(
            f"line {line}: the mark in {cell!r} may stand for decimals or thousands; "
            "write all times alike, without grouping, and not all with three decimals"
        )
    times = []
    for line, cell in cells:
        if (time := to_number(cell)) is None:
            raise InputError(f"line {line}: the time {brief(cell)} is not a number")
        times.append(time)
    return tuple(times)
