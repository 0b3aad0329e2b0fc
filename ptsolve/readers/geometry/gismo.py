"""The XML format of G+Smo."""

from __future__ import annotations

import re
from math import prod
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers.geometry.records import MAX_RECORDS, counts, numbers, several_patches, to_net
from ptsolve.splines.patch import Patch


def parse_gismo(text: str) -> Patch:
    if text.count("<") > MAX_RECORDS:
        raise InputError(f"the file has more than the limit of {MAX_RECORDS:,} tags")
    geometries = list(_parse_xml(text).iter("geometry"))
    if not geometries:
        raise InputError("the file has no <Geometry> element")
    if len(geometries) > 1:
        raise several_patches(len(geometries))
    geometry = geometries[0]
    kind = geometry.get("type", "")
    if not re.fullmatch("(tensor)?(bspline|nurbs)[1-3]?", kind.strip().lower()):
        raise InputError(f"geometry type {brief(kind)} is not a tensor-product B-spline or NURBS")
    knots, shape = _knot_vectors(geometry)
    coefs, weights = geometry.find("coefs"), geometry.find(".//weights")
    if coefs is None or ("nurbs" in kind.lower() and weights is None):
        raise InputError(f"the geometry has no <{'coefs' if coefs is None else 'weights'}> element")
    (width,) = counts(coefs.get("geodim", ""), "geoDim of <coefs>", 1)
    points = numbers(coefs.text or "", "<coefs>", prod(shape) * max(width, 1)).reshape(prod(shape), -1)
    if weights is None:
        return Patch(knots, to_net(points, shape))
    w = numbers(weights.text or "", "<weights>", prod(shape))
    return Patch(knots, to_net(points, shape), to_net(w, shape))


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
        knots.append(numbers(vector.text or "", "<KnotVector>"))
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
