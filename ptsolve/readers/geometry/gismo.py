"""The XML format of G+Smo."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from math import prod
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers.geometry import records
from ptsolve.readers.geometry.records import MAX_RECORDS, Contents, Net, counts, numbers
from ptsolve.splines.domain import naming_patch
from ptsolve.splines.listing import UNNAMED, Listing
from ptsolve.splines.sides import Side

BINARY = {"b64float64": "<f8", "b64float32": "<f4"}


def parse_gismo(text: str) -> Contents:
    if text.count("<") > MAX_RECORDS:
        raise InputError(f"the file has more than the limit of {MAX_RECORDS:,} tags")
    root = _parse_xml(text)
    geometries, groups = list(root.iter("geometry")), list(root.iter("multipatch"))
    if not geometries:
        raise InputError("the file has no <Geometry> element")
    total = len(geometries)
    if groups and total > 1:
        geometries = _members(groups[0], geometries)
    nets = []
    for index, geometry in enumerate(geometries):
        with naming_patch(index, len(geometries)):
            nets.append(_net(geometry))
    if not groups:
        return nets, Listing()
    left_out = f"only the first <MultiPatch> is read, with {len(nets)} of the file's {total} geometries"
    warnings = [left_out] if len(nets) < total or len(groups) > 1 else []
    return nets, records.listing_of(nets, lambda: _listing(groups[0], len(nets[0].knots), len(nets), warnings))


def _net(geometry: Element) -> Net:
    kind = geometry.get("type", "")
    if not re.fullmatch("(tensor)?(bspline|nurbs)[1-3]?", kind.strip().lower()):
        raise InputError(f"geometry type {brief(kind)} is not a tensor-product B-spline or NURBS")
    knots, shape = _knot_vectors(geometry)
    coefs, weights = geometry.find("coefs"), geometry.find(".//weights")
    if coefs is None or ("nurbs" in kind.lower() and weights is None):
        raise InputError(f"the geometry has no <{'coefs' if coefs is None else 'weights'}> element")
    (width,) = counts(coefs.get("geodim", ""), "geoDim of <coefs>", 1)
    points = _values(coefs, "<coefs>", prod(shape) * max(width, 1)).reshape(prod(shape), -1)
    return Net(knots, shape, points, None if weights is None else _values(weights, "<weights>", prod(shape)))


def _values(element: Element, what: str, count: int | None = None) -> Array:
    """The numbers in an element, as text or in base64."""
    text, encoding = element.text or "", element.get("format", "ascii").strip().lower()
    if not encoding.startswith("b64"):
        return numbers(text, what, count)
    if encoding not in BINARY:
        raise InputError(f"{what}: the format {brief(element.get('format'))} is not B64Float64 or B64Float32")
    try:
        values = np.frombuffer(base64.b64decode("".join(text.split()), validate=True), BINARY[encoding])
    except ValueError:
        raise InputError(f"{what}: the base64 data are damaged") from None
    if count is not None and len(values) != count:
        raise InputError(f"{what}: expected {count} numbers, found {len(values)}")
    if not np.isfinite(values).all():
        raise InputError(f"{what}: the base64 data hold numbers that are not finite")
    return values.astype(float)


def _ids(group: Element) -> Sequence[int]:
    """The ids of the geometries in a <MultiPatch>, by which its lists name them."""
    patches = group.find("patches")
    kind = "" if patches is None else patches.get("type", "").strip().lower()
    if patches is None or kind not in ("id_range", "id_index"):
        raise InputError('<MultiPatch> needs <patches> of type "id_range" or "id_index"')
    given = counts(patches.text or "", "<patches>", 2 if kind == "id_range" else None)
    ids = range(given[0], given[1] + 1) if kind == "id_range" else given
    if not ids or (kind == "id_index" and len(set(ids)) < len(ids)):
        raise InputError("<patches> must name one or more geometries, each once")
    return ids


def _members(group: Element, geometries: Sequence[Element]) -> list[Element]:
    by_id: dict[int, list[Element]] = {}
    for geometry in geometries:
        for number in counts(geometry.get("id", ""), "id of <Geometry>")[:1]:
            by_id.setdefault(number, []).append(geometry)
    for number in _ids(group):
        if (count := len(by_id.get(number, []))) != 1:
            raise InputError(f"<MultiPatch> needs one <Geometry> with the id {number}, but the file has {count}")
    return [by_id[number][0] for number in _ids(group)]


def _listing(group: Element, d: int, patches: int, warnings: Sequence[str]) -> Listing:
    ids = _ids(group)
    if len(ids) != patches:
        raise InputError(f"<MultiPatch> names {len(ids)} patches, but the file has {patches}")

    def side(row: Sequence[int], tag: str) -> Side:
        return records.side_of(row[0], row[1], ids, d, f"<{tag}>")

    # After the two sides come 2d numbers for the orientation, or d − 1 in old files. The geometry tells it anyway.
    rows = [row for element in group.iter("interfaces") for row in _rows(element, 4 + 2 * d, 3 + d)]
    boundaries: dict[str, tuple[Side, ...]] = {}
    for element in group.iter("boundary"):
        name = element.get("name", UNNAMED).strip()
        boundaries[name] = (*boundaries.get(name, ()), *(side(row, "boundary") for row in _rows(element, 2, 2)))
    return Listing([(side(row, "interfaces"), side(row[2:], "interfaces")) for row in rows], boundaries, {}, warnings)


def _rows(element: Element, width: int, old_width: int) -> list[list[int]]:
    """Whole numbers in rows of `width`, however they are broken into lines; or in lines of `old_width`."""
    what = f"<{element.tag}>"
    lines = [row for line in (element.text or "").split("\n") if (row := counts(line, what))]
    if all(len(row) == old_width for row in lines):
        return lines
    flat = [number for row in lines for number in row]
    if len(flat) % width:
        raise InputError(f"{what}: expected rows of {width} numbers, found {len(flat)} numbers")
    return [flat[start : start + width] for start in range(0, len(flat), width)]


def _knot_vectors(geometry: Element) -> tuple[list[Array], list[int]]:
    """The knots and the number of control points in each direction."""
    bases = [basis for basis in geometry.iter("basis") if basis.find("knotvector") is not None]
    if not 1 <= len(bases) <= 3:
        raise InputError(f"the geometry has {len(bases)} knot vectors; it must have 1 to 3")
    order = [counts(basis.get("index", str(k)), "index of <Basis>", 1)[0] for k, basis in enumerate(bases)]
    if sorted(order) != list(range(len(bases))):
        raise InputError(f"the bases have the indices {order}; they must count from 0")
    knots, shape = [], []
    for k in range(len(bases)):
        vector = next(bases[order.index(k)].iter("knotvector"))
        (degree,) = counts(vector.get("degree", ""), "degree of <KnotVector>", 1)
        knots.append(_values(vector, "<KnotVector>"))
        shape.append(len(knots[k]) - degree - 1)
        if shape[k] < 2:
            raise InputError(f"the knot vector of direction {k + 1} is too short for degree {degree}")
    return knots, shape


def _parse_xml(text: str) -> Element:
    """The tree, with names in lower case. A DTD is refused, so no entity is ever expanded."""

    def refuse_doctype(*_: object) -> None:
        raise InputError("the file has a DOCTYPE; XML entities are not expanded, so remove it")

    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda tag, items: builder.start(
        tag.lower(), {name.lower(): value for name, value in items.items()}
    )
    parser.EndElementHandler = lambda tag: builder.end(tag.lower())
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        # The text is decoded already, and G+Smo allows comments before the declaration.
        parser.Parse(re.sub(r"<\?xml[^<>]*\?>", "", text, count=1, flags=re.IGNORECASE), True)
    except expat.ExpatError as error:
        raise InputError(f"invalid XML: {error}") from None
    return builder.close()
