"""A column of numbers. Where its marks could stand for decimals or for thousands, it is refused."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ptsolve.errors import InputError, brief
from ptsolve.readers.dates import Cell
from ptsolve.readers.text import to_number

GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def read_numbers(cells: Sequence[Cell], delimiter: str, mark: str | None, what: str) -> list[float]:
    """`mark` is the decimal mark, if the user has named it. `what` is the noun for a cell in messages."""
    if mark is None:
        _require_clear_marks(cells, delimiter)
    numbers = []
    for line, cell in cells:
        if (number := to_number(cell) if mark is None else _with_mark(cell, mark)) is None:
            raise InputError(f"line {line}: {what} {brief(cell)} is not a number; mend it, or set observation.rows")
        numbers.append(number)
    return numbers


def _require_clear_marks(cells: Sequence[Cell], delimiter: str) -> None:
    """1,234 is a decimal where another cell or the semicolons say so; among semicolons, 1.234 is in doubt."""
    commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
    doubtful = points if delimiter == ";" else commas
    if (commas and points) or (doubtful and all(GROUPED.fullmatch(cell) for _, cell in doubtful)):
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: the mark in {brief(cell)} may stand for decimals or thousands; "
            'set observation.decimal_mark to "." or ","'
        )


def _with_mark(cell: str, mark: str) -> float | None:
    whole, _, fraction = cell.partition(mark)
    if re.fullmatch(r"[-+−]?[1-9]\d{0,2}([.,' \xa0\u202f’]\d{3})+", whole):
        cell = re.sub(r"[^-+−\d]", "", whole) + mark + fraction
    return None if ",.".replace(mark, "") in cell else to_number(cell)
