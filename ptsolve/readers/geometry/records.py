"""Rows of numbers, control nets and sides, as all geometry formats hold them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers.text import to_number
from ptsolve.splines.domain import naming_patch
from ptsolve.splines.listing import Listing
from ptsolve.splines.patch import Patch, flattened
from ptsolve.splines.sides import Side

MAX_NUMBERS = 300_000  # in one record
MAX_RECORDS = 100_000  # lines or XML elements


class Net(NamedTuple):
    """A patch as read: Euclidean `points` (n, coordinates) and `weights` (n,), with the first index fastest."""

    knots: Sequence[Array]
    shape: Sequence[int]
    points: Array
    weights: Array | None


Contents = tuple[list[Net], Listing]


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


def from_weighted(knots: Sequence[Array], shape: Sequence[int], points: Array, weights: Array | None) -> Net:
    """The net whose `points` are stored multiplied by the weights."""
    if weights is None:
        return Net(knots, shape, points, None)
    if (weights <= 1e-30).any():
        raise InputError("the weights must be positive")
    with np.errstate(over="ignore"):  # the patch refuses infinite points
        return Net(knots, shape, points / weights[:, None], weights)


def to_patches(nets: Sequence[Net]) -> list[Patch]:
    patches = []
    for index, (knots, shape, points, weights) in enumerate(nets):
        with naming_patch(index, len(nets)):
            if len(knots) != len(nets[0].knots):
                raise InputError(f"it has {len(knots)} directions, but patch 0 has {len(nets[0].knots)}")
            patches.append(Patch(knots, to_net(points, shape), None if weights is None else to_net(weights, shape)))
    # Each patch has dropped its constant coordinates, but they must be the same constants.
    width, d = max(net.points.shape[1] for net in nets), patches[0].dimension
    try:
        flattened(np.concatenate([np.pad(net.points, [(0, 0), (0, width - net.points.shape[1])]) for net in nets]), d)
    except InputError:
        raise InputError(f"the patches lie in different {'lines' if d == 1 else 'planes'} in {width}D") from None
    return patches


def side_of(patch: int, side: int, ids: Sequence[int], dimension: int, where: str) -> Side:
    """The side that a file names by a patch's id and a number from 1."""
    if patch not in ids or not 1 <= side <= 2 * dimension:
        raise InputError(f"{where}: there is no side {side} of a patch numbered {patch}")
    return Side(ids.index(patch), side - 1)


def listing_of(nets: Sequence[Net], read: Callable[[], Listing]) -> Listing:
    """A lone patch is complete without its lists, so a mistake in them is only warned of."""
    try:
        return read()
    except InputError as error:
        if len(nets) > 1:
            raise
        return Listing(warnings=[f"the file's lists of sides and patches are ignored: {error}"])
