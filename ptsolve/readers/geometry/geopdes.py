"""The text format of GeoPDEs, versions 0.6, 0.7 and 2.1."""

from __future__ import annotations

import re
from collections.abc import Iterator
from math import prod

import numpy as np

from ptsolve.errors import InputError
from ptsolve.readers.geometry.records import MAX_RECORDS, counts, numbers, several_patches, to_net
from ptsolve.splines.patch import Patch


def parse_geopdes(text: str) -> Patch:
    if text.count("\n") > MAX_RECORDS:
        raise InputError(f"the file has more than the limit of {MAX_RECORDS:,} lines")
    records = _records(text)

    def record(what: str) -> tuple[str, str]:
        for number, line in records:
            return line, f"line {number} ({what})"
        raise InputError(f"the file ends before {what}; expected G+Smo XML or GeoPDEs text")

    d, width, patches = _header(counts(*record("the header")))
    if patches > 1:
        raise several_patches(patches)
    if not (1 <= d <= width <= 3 and patches):
        raise InputError(f"the header announces {patches} patches with {d} directions in {width}D")
    degrees = counts(*record("the degrees"), d)
    shape = counts(*record("the numbers of control points"), d)
    knots = [numbers(*record(f"knot vector {k + 1}"), shape[k] + degrees[k] + 1) for k in range(d)]
    weighted = np.array([numbers(*record(f"coordinate {k + 1}"), prod(shape)) for k in range(width)])
    weights = numbers(*record("the weights"), prod(shape))
    if (weights <= 1e-30).any():
        raise InputError("the weights must be positive")
    for number, line in records:
        if line[0].isalpha():  # SUBDOMAIN or BOUNDARY
            break
        raise InputError(f"line {number}: more numbers follow the weights than the header announces")
    return Patch(knots, to_net((weighted / weights).T, shape), to_net(weights, shape))


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, empty rows, a title and PATCH markers."""
    started = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.split("#")[0].replace(";", " ").strip()
        started = started or bool(re.fullmatch(r"[0-9][0-9\s]*", line))
        if started and line and not line.lower().startswith("patch"):
            yield number, line


def _header(header: list[int]) -> tuple[int, int, int]:
    """Directions, coordinates and patches.

    Version 2.1 writes `ndim rdim patches [interfaces subdomains]` and the older ones
    `ndim patches [interfaces subdomains]`, so the count of numbers tells them apart.
    """
    if len(header) in (2, 4):
        return header[0], header[0], header[1]
    if len(header) == 3 and header[1] == 1 and header[2] == 0:
        return header[0], header[0], 1
    if len(header) in (3, 5):
        return header[0], header[1], header[2]
    raise InputError(f"the header has {len(header)} numbers; expected `ndim rdim patches` or `ndim patches`")
