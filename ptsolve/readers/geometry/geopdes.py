"""The text format of GeoPDEs, versions 0.6, 0.7 and 2.1."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ptsolve.errors import InputError, brief
from ptsolve.readers.geometry import records
from ptsolve.readers.geometry.records import MAX_RECORDS, Contents, Net, counts, from_weighted, numbers
from ptsolve.splines.listing import Listing
from ptsolve.splines.sides import Side

KINDS = ("interface", "subdomain", "boundary")


class Header(NamedTuple):
    directions: int
    coordinates: int
    patches: int = 1
    interfaces: int = 0
    subdomains: int = 0


class Line(NamedTuple):
    number: int
    text: str

    @property
    def is_label(self) -> bool:
        return self.text[0].isalpha()

    def holding(self, what: str) -> tuple[str, str]:
        return self.text, f"line {self.number} ({what})"


class Cursor:
    """Reads lines one after the other."""

    def __init__(self, lines: Sequence[Line], position: int = 0) -> None:
        self.lines, self.position = lines, position

    @property
    def rest(self) -> Sequence[Line]:
        return self.lines[self.position :]

    def take(self, what: str) -> tuple[str, str]:
        if self.position == len(self.lines):
            raise InputError(f"the file ends before {what}; expected G+Smo XML, GeoPDEs text or GoTools .g2")
        self.position += 1
        return self.lines[self.position - 1].holding(what)

    def skip_labels(self) -> None:
        """Pass the name of a patch."""
        while self.position < len(self.lines) and (line := self.lines[self.position]).is_label:
            if re.fullmatch(rf"({'|'.join(KINDS)})\s*[0-9]+", line.text.lower()):
                raise InputError(f"line {line.number}: the lists begin, but the header announces more patches")
            self.position += 1


def parse_geopdes(text: str) -> Contents:
    if text.count("\n") > MAX_RECORDS:
        raise InputError(f"the file has more than the limit of {MAX_RECORDS:,} lines")
    lines, failures = list(_lines(text)), []
    for header in _headers(counts(*Cursor(lines).take("the header"))):
        cursor = Cursor(lines, 1)
        try:
            nets = _nets(cursor, header)
            break
        except InputError as error:
            failures.append((cursor.position, error))
    else:  # blame the reading of the header that got furthest
        raise max(failures, key=lambda failure: failure[0])[1]
    return nets, records.listing_of(nets, lambda: _listing(cursor.rest, header))


def _lines(text: str) -> Iterator[Line]:
    """The lines without comments, empty rows, a title and PATCH markers."""
    started = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.split("#")[0].replace(";", " ").strip()
        started = started or bool(re.fullmatch(r"[0-9][0-9\s]*", line))
        if started and line and not re.match(r"patch(?!es)", line.lower()):
            yield Line(number, line)


def _headers(row: list[int]) -> list[Header]:
    """The meanings that the first row can have; the number of rows after it tells them apart.

    Version 2.1 writes `ndim rdim [patches interfaces subdomains]`, the older ones `ndim patches [interfaces …]`.
    """
    if not 2 <= len(row) <= 5:
        raise InputError(f"the header has {len(row)} numbers; expected `ndim rdim patches` or `ndim patches`")
    headers = [Header(*row), *([Header(row[0], *row)] if len(row) < 5 else [])]
    possible = [h for h in headers if 1 <= h.directions <= h.coordinates <= 3 and h.patches]
    if not possible:
        d, width, patches = headers[0][:3]
        raise InputError(f"the header announces {patches} patches with {d} directions in {width}D")
    return possible


def _nets(cursor: Cursor, header: Header) -> list[Net]:
    nets = [_net(cursor, header, f" of patch {i}" if header.patches > 1 else "") for i in range(header.patches)]
    if cursor.rest and not cursor.rest[0].is_label:
        raise InputError(f"line {cursor.rest[0].number}: more numbers follow the weights than the header announces")
    return nets


def _net(cursor: Cursor, header: Header, of: str) -> Net:
    d = header.directions
    cursor.skip_labels()
    degrees = counts(*cursor.take(f"the degrees{of}"), d)
    shape = counts(*cursor.take(f"the numbers of control points{of}"), d)
    knots = [numbers(*cursor.take(f"knot vector {k + 1}{of}"), shape[k] + degrees[k] + 1) for k in range(d)]
    weighted = [numbers(*cursor.take(f"coordinate {k + 1}{of}"), prod(shape)) for k in range(header.coordinates)]
    return from_weighted(knots, shape, np.array(weighted).T, numbers(*cursor.take(f"the weights{of}"), prod(shape)))


def _listing(lines: Sequence[Line], header: Header) -> Listing:
    """Subdomains and boundaries are numbered from 1 in the order of the file, as GeoPDEs does."""
    sections, warnings = _sections(lines, header), []
    for kind in KINDS[1:]:
        for number, (label, *_) in enumerate(sections[kind], 1):
            if (given := re.match(rf"{kind}\s*([0-9]{{1,9}})", label.text.lower())) and int(given[1]) != number:
                warnings.append(f"{brief(label.text)} is {kind} {number}: they count in the order of the file")
                break
    return Listing(
        [_interface(section, header) for section in sections["interface"]],
        {str(i): _boundary(section, header) for i, section in enumerate(sections["boundary"], 1)},
        {str(i): _subdomain(section, header) for i, section in enumerate(sections["subdomain"], 1)},
        warnings,
    )


def _sections(lines: Sequence[Line], header: Header) -> dict[str, list[list[Line]]]:
    """Labels with their rows, by kind. A label is free text; if it names no kind, the header's counts decide."""
    starts = [i for i, line in enumerate(lines) if line.is_label]
    sections: dict[str, list[list[Line]]] = {kind: [] for kind in KINDS}
    announced = dict(zip(KINDS, (header.interfaces, header.subdomains, len(lines)), strict=True))
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=False):
        named = [kind for kind in KINDS if lines[start].text.lower().startswith(kind)]
        if named or stop > start + 1:
            kind, *_ = named or [kind for kind in KINDS if len(sections[kind]) < announced[kind]]
            sections[kind].append(list(lines[start:stop]))
    return sections


def _interface(section: Sequence[Line], header: Header) -> tuple[Side, Side]:
    """The row on the orientation is not needed: the geometry tells it."""
    if not 3 <= len(section) <= 4:
        raise InputError(f"line {section[0].number}: an interface needs two rows `patch side` and its orientation")
    return _side(section[1], header), _side(section[2], header)


def _subdomain(section: Sequence[Line], header: Header) -> tuple[int, ...]:
    members = [n for line in section[1:] for n in counts(*line.holding("a subdomain"))]
    if not members or not all(1 <= n <= header.patches for n in members):
        raise InputError(f"line {section[0].number}: a subdomain needs patches from 1 to {header.patches}")
    return tuple(sorted({n - 1 for n in members}))


def _boundary(section: Sequence[Line], header: Header) -> tuple[Side, ...]:
    if len(section) < 2 or counts(*section[1].holding("the number of sides"), 1) != [len(section) - 2]:
        raise InputError(f"line {section[0].number}: a boundary needs the number of its sides, and a row for each")
    return tuple(_side(line, header) for line in section[2:])


def _side(line: Line, header: Header) -> Side:
    text, what = line.holding("a patch and its side")
    patch, side = counts(text, what, 2)
    return records.side_of(patch, side, range(1, header.patches + 1), header.directions, what)
