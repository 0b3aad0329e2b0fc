"""The .g2 format of GoTools, which Splipy and IFEM write. It lists no interfaces or boundaries."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from math import prod

from ptsolve.errors import InputError
from ptsolve.readers.geometry.records import Contents, Net, counts, from_weighted, numbers
from ptsolve.splines.listing import Listing

DIRECTIONS = {100: 1, 200: 2, 700: 3}  # by the class of a spline curve, surface and volume


def is_gotools(text: str) -> bool:
    return bool(re.match(r"\s*[1-9][0-9]{2}[ \t]+1[ \t]+0[ \t]+[0-9]+\s", text))


def parse_gotools(text: str) -> Contents:
    words = iter(text.split())
    nets = [_net(kind, words, f"patch {index}") for index, kind in enumerate(words)]
    return nets, Listing()


def _net(first: str, words: Iterator[str], patch: str) -> Net:
    """The object that starts with the word `first`; this takes the rest of it from `words`."""

    def take(count: int, what: str) -> tuple[str, str, int]:
        return " ".join(islice(words, min(count, 2**31))), f"{what} of {patch} in the .g2 file", count

    (kind,) = counts(first, f"the class of {patch} in the .g2 file")
    if kind not in DIRECTIONS:
        raise InputError(f"the .g2 file holds an object of class {kind}; only splines (100, 200, 700) are supported")
    take(counts(*take(3, "the header"))[2], "the colour")
    width, rational = counts(*take(2, "the dimension"))
    if not 1 <= width <= 3 or rational > 1:
        raise InputError(f"{patch} in the .g2 file must have 1 to 3 coordinates, and 0 or 1 for `rational`")
    shape, knots = [], []
    for k in range(DIRECTIONS[kind]):
        size, order = counts(*take(2, f"the size and order in direction {k + 1}"))
        shape.append(size)
        knots.append(numbers(*take(size + order, f"knot vector {k + 1}")))
    table = numbers(*take(prod(shape) * (width + rational), "the control points")).reshape(-1, width + rational)
    return from_weighted(knots, shape, table[:, :width], table[:, width] if rational else None)
