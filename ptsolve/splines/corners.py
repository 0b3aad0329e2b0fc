"""Corners and edges of the boundary with an inner angle above π."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.patch import Patch
from ptsolve.splines.sides import Side, close_pairs, normals_on, points_on, unit
from ptsolve.splines.tensor import Bases

INSET = 1e-3  # of a span: repeated control points make the derivatives vanish at the corner itself
STRAIGHT = 0.02  # radians


def reentrant_points(patches: Sequence[Patch], bases: Sequence[Bases], outer: Sequence[Side]) -> Array:
    """The re-entrant corners (n, 2), or points (n, 3) on re-entrant edges.

    The conforming `bases` cut the boundary into smooth facets. Where two of them meet, the angle is re-entrant if
    one rises above the other's tangent plane.
    """
    rims = [rim for side in outer for rim in _rims(patches[side.patch], bases[side.patch], side)]
    if not rims:
        return np.empty((0, patches[0].dimension))
    x, normals, inwards, radii = (np.concatenate(column) for column in zip(*rims, strict=True))
    i, j = close_pairs(x, radii).T
    rise = np.minimum((normals[i] * inwards[j]).sum(axis=1), (normals[j] * inwards[i]).sum(axis=1))
    found = np.unique(i[rise > STRAIGHT])
    return np.delete(x[found], close_pairs(x[found], radii[found])[:, 1], axis=0)


def _rims(patch: Patch, bases: Bases, side: Side) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For one rim of all the side's facets: the midpoints, normals and directions into the facet, and a tolerance."""
    d = patch.dimension
    tangents = side.tangents(d)

    def within_spans(axis: int, fraction: float) -> list[Array]:
        return [bases[k].breaks[:-1] + (fraction if k == axis else 0.5) * np.diff(bases[k].breaks) for k in tangents]

    for axis, end in product(tangents, (0, 1)):
        x, inside = points_on(patch, side, within_spans(axis, end)), within_spans(axis, abs(end - INSET))
        inwards = (1 - 2 * end) * unit(patch.on_grid(side.grid(inside), 1)[(axis,)].reshape(d, -1).T)
        normals = normals_on(patch, side, inside).reshape(-1, d)
        yield x.reshape(-1, d), normals, inwards, np.full(len(normals), patch.tolerance)
