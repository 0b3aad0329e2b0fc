"""Rows of numbers, as both geometry formats hold them."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers.text import to_number

MAX_NUMBERS = 300_000  # in one record
MAX_RECORDS = 100_000  # lines or XML elements


def numbers(text: str, what: str, count: int | None = None) -> Array:
    """The numbers in `text`, apart by white space or semicolons; a comma is a decimal comma."""
    words, values = text.replace(";", " ").split(), []
    if len(words) > MAX_NUMBERS:
        raise InputError(f"{what}: more than the limit of {MAX_NUMBERS:,} numbers")
    for word in words:
        value = to_number(word)
        if value is None:
            raise InputError(f"{what}: {brief(word)} is not a number")
        values.append(value)
    if count is not None and len(values) != count:
        raise InputError(f"{what}: expected {count} numbers, found {len(values)}")
    return np.array(values)


def counts(text: str, what: str, count: int | None = None) -> list[int]:
    values = numbers(text, what, count)
    if (values != np.round(values)).any() or (values < 0).any() or (values > 1e6).any():
        raise InputError(f"{what}: expected whole numbers from 0 to a million, found {brief(text.strip())}")
    return [int(value) for value in values]


def to_net(table: Array, shape: Sequence[int]) -> Array:
    """Rows (points, …) with the first index fastest → (n₁, …, n_d, …)."""
    return table[np.arange(prod(shape)).reshape(shape, order="F")]


def several_patches(count: int) -> InputError:
    return InputError(f"the file holds several patches ({count}); only a single patch is supported")
