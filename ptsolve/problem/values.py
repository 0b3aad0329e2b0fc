"""Readers for single values of a problem file. Each returns the value or raises an InputError."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ptsolve.errors import InputError, brief, nearest
from ptsolve.readers.dates import is_moment
from ptsolve.readers.origins import parse_origin
from ptsolve.readers.units import SECONDS, unit_of

Reader = Callable[[Any], Any]


def number(low: float, high: float) -> Reader:
    def read(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, Real):
            hint = "; write it without quotes and with a decimal point" if isinstance(value, str) else ""
            raise InputError(f"must be a number, not {brief(value)}{hint}")
        if not (value <= high and not value < low):
            raise InputError(f"must lie between {low:g} and {high:g}, not {brief(value)}")
        return float(value)

    return read


positive = number(1e-30, 1e30)
non_negative = number(0, 1e30)


def integer(low: int, high: int) -> Reader:
    def read(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
            raise InputError(f"must be a whole number from {low} to the limit of {high}, not {brief(value)}")
        return int(value)

    return read


def boolean(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {brief(value)}")
    return bool(value)


def choice(*options: str) -> Reader:
    def read(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word not in options:
            raise InputError(f"must be one of {', '.join(options)}, not {brief(value)}{nearest(word, options)}")
        return word

    return read


def text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be text in quotes, not {brief(value)}")
    return str(value)


def list_of(item: Reader, shortest: int, longest: int) -> Reader:
    def read(value: Any) -> tuple[Any, ...]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple) or not shortest <= len(value) <= longest:
            count = f"{shortest} to {longest}" if shortest < longest else shortest
            length = f" ({len(value)} entries)" if isinstance(value, list | tuple) else ""
            raise InputError(f"must be a list in brackets, of {count} entries, not {brief(value)}{length}")
        return tuple(item(entry) for entry in value)

    return read


def table_of(item: Reader, example: str) -> Reader:
    """A table whose names are the user's own. They keep their letter case, but must differ in more."""

    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or not 1 <= len(value) <= 4096:
            raise InputError(f"must be a table, as in {example}, not {brief(value)}")
        table: dict[str, Any] = {}
        for name, entry in value.items():
            try:
                table[text(str(name)).strip()] = item(entry)
            except InputError as error:
                raise InputError(f"{brief(name)} {error}") from None
        if len({name.lower() for name in table}) < len(value):
            raise InputError("holds a name twice, in different letter case")
        return table

    return read


def one_or_list(item: Reader, longest: int) -> Reader:
    return either((list, tuple, np.ndarray), list_of(item, 1, longest), lambda value: (item(value),))


def either(kinds: Any, first: Reader, second: Reader) -> Reader:
    """Read with `first` if the value is an instance of `kinds`, else with `second`."""
    return lambda value: first(value) if isinstance(value, kinds) else second(value)


PATHS = (str, os.PathLike)


class Pixels:
    """An array given in Python, frozen, and compared by identity like the path of a file."""

    def __init__(self, values: Any) -> None:
        try:
            self.values = np.array(np.ma.filled(values * 1.0, np.nan) if np.ma.isMA(values) else values)
        except ValueError:
            raise InputError("the arrays differ in shape") from None
        if self.values.dtype.kind not in "biuf" or self.values.ndim == 0:
            raise InputError(f"must be a path or an array of real numbers, not {brief(values)}")
        self.values.flags.writeable = False

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)


def image(value: Any) -> str | Pixels:
    return value if isinstance(value, Pixels) else either(PATHS, text, Pixels)(value)


def images(value: Any) -> str | tuple[str, ...] | Pixels:
    if isinstance(value, list | tuple) and (not value or isinstance(value[0], PATHS)):
        return list_of(text, 1, 4096)(value)
    return image(value)


def frame_range(value: Any) -> tuple[int, ...]:
    frames = list_of(integer(0, 2**31), 2, 3)(value)
    if frames[0] > frames[1] or 0 in frames[2:]:
        raise InputError(f"must be [first, last] or [first, last, step], counted from 0, not {list(frames)}")
    return frames


def time_unit(value: Any) -> str:
    if (unit := unit_of(text(value))) is None or unit not in SECONDS:
        raise InputError(f"must be one of {', '.join(SECONDS)}, not {brief(value)}")
    return unit


def time_origin(value: Any) -> str | float:
    """A date or time of TOML becomes text."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if not isinstance(value, str):
        return number(-1e30, 1e30)(value)
    if value.strip().lower() == "first":
        return "first"
    if not is_moment(value.strip()):  # a date is read with the table, whose order of day and month it may need
        parse_origin(value.strip(), None, None)
    return value.strip()


def rows(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f'must name columns and their values, as in {{ sequence = "T1w" }}, not {brief(value)}')
    several = list_of(_cell, 1, 4096)
    return {text(name): either(list | tuple, lambda x: list(several(x)), _cell)(value[name]) for name in value}


def _cell(value: Any) -> str | float:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, str | bool):
        return value
    read = number(-1e30, 1e30)(value)
    return int(value) if isinstance(value, Integral) else read
