"""A table with a column of times: its header, and the rows that the user has chosen."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ptsolve.errors import InputError, brief, nearest
from ptsolve.readers.dates import Cell
from ptsolve.readers.spreadsheet import MAX_LINES, Row, Sheet, cell_at, folded, parse_sheet
from ptsolve.readers.text import to_number

if TYPE_CHECKING:
    from ptsolve.readers.origins import Origin

TIME_WORD = re.compile(r"(^|[^a-z])(times?|instants?|hours?|minutes?|seconds?|days?)($|[^a-z])|^t($|[^a-z0-9])")
DATE_WORD = re.compile(r"(^|[^a-z])(date|datetime|timestamp)($|[^a-z])")
NOT_A_HEADER = re.compile(r"[^a-z]*[0-9].*|about .*|nan|n/?a|inf|null|none|o|pre|baseline|#(n/a|\S*[!?])|[-–?]+")
SUMMARY_WORD = re.compile(r"(grand )?(total|sum|mean|average|median)s?:?")


@dataclass(frozen=True)
class TimeOptions:
    """How to read a table's times. These are the keys of [observation], the first three without their "time_"."""

    column: str | int | None = None
    unit: str | None = None
    origin: Origin | str | float | None = None
    rows: Mapping[str, Any] | None = None
    date_order: str | None = None
    decimal_mark: str | None = None


def parse_table(text: str, options: TimeOptions, names: Sequence[str] = (), max_lines: int = MAX_LINES) -> Sheet:
    """With only the chosen rows. `names` are headings that the table is expected to have."""
    column = options.column
    wanted = [*names, *(options.rows or ()), *([column] if isinstance(column, str) else [])]
    sheet = parse_sheet(text, _is_heading, wanted, max_lines)
    sheet = replace(sheet, body=_data_rows(sheet, column))
    for name, values in (options.rows or {}).items():
        sheet = replace(sheet, body=_rows_with(sheet, name, values if isinstance(values, list | tuple) else [values]))
    return sheet


def column_index(sheet: Sheet, column: str | int) -> int:
    """From 0, of the column with this name or this number from 1."""
    if isinstance(column, int):
        if all(len(cells) < column for _, cells in [sheet.header, *sheet.body]) or column < 1:
            raise InputError(f"there is no column {column}")
        return column - 1
    header = sheet.header[1]
    for row in (header, sheet.units):
        found = [k for k, cell in enumerate(row) if folded(cell) == folded(column)]
        found = [k for k in found if row[k] == column] or found
        if len(found) > 1:
            raise InputError(f"the columns {found[0] + 1} and {found[1] + 1} are both named {column!r}")
        if found:
            return found[0]
    raise InputError(f"no column is named {column!r}; the header is {brief(header, 200)}{nearest(column, header)}")


def column_cells(sheet: Sheet, index: int) -> list[Cell]:
    return [(line, cell_at(cells, index)) for line, cells in sheet.body]


def column_name(sheet: Sheet, index: int) -> str:
    """For messages. Above a table of several columns, a single cell is a title."""
    header = sheet.header[1]
    is_named = cell_at(header, index) and (len(header) > 1 or len(sheet.body[0][1]) == 1)
    return brief(header[index]) if is_named else str(index + 1)


def _is_heading(cell: str) -> bool:
    return bool(TIME_WORD.search(cell.lower()) or DATE_WORD.search(cell.lower())) and len(cell.split()) <= 2


def _data_rows(sheet: Sheet, column: str | int | None) -> list[Row]:
    (line, header), body = sheet.header, sheet.body
    if len(header) == len(body[0][1]) == 1 and NOT_A_HEADER.fullmatch(header[0].lower()) and not sheet.units:
        raise InputError(f"line {line}: the time {brief(header[0])} is not a number")
    if any(SUMMARY_WORD.fullmatch(cell.lower()) for cell in body[-1][1]):
        raise InputError(f"line {body[-1][0]} looks like a total, not a time; remove it")
    if len(body) == 1 and not header and column is None:  # all times in one row
        return [(body[0][0], [cell]) for cell in body[0][1] if cell]
    if isinstance(column, int):
        return body
    if sheet.delimiter == "," and len(header) < 2 and _is_split_at_decimal_commas(body):
        if all(len(cells) == 2 for _, cells in body) and not any(TIME_WORD.search(cell.lower()) for cell in header):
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


def _rows_with(sheet: Sheet, name: str, values: Sequence[Any]) -> list[Row]:
    """Text is compared as text, and a number as a number: 1 finds "01"."""
    try:
        index = column_index(sheet, name)
    except InputError as error:
        raise InputError(f"for observation.rows, {error}") from None
    present = dict.fromkeys(cell for _, cell in column_cells(sheet, index))
    chosen = set()
    for value in values:
        is_text = isinstance(value, str | bool)
        found = {
            cell for cell in present if (folded(cell) == folded(str(value)) if is_text else to_number(cell) == value)
        }
        if not found:
            listed = brief(list(present)[:20], 200)
            raise InputError(f"no row has {name} = {brief(value)}, as observation.rows asks; there are {listed}")
        chosen |= found
    return [row for row in sheet.body if cell_at(row[1], index) in chosen]
