"""The sides of patches: points and normals on them, and those that collapse."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.basis import cut
from ptsolve.splines.patch import SIDES, Patch, cofactors

ENDS = (slice(0, 1), slice(-1, None))
WHOLE = -1


class Side(NamedTuple):
    """A side of a patch; both count from 0, the side as in SIDES."""

    patch: int
    side: int

    @property
    def axis(self) -> int:
        return self.side // 2

    @property
    def end(self) -> int:
        return self.side % 2

    def tangents(self, dimension: int) -> list[int]:
        return [k for k in range(dimension) if k != self.axis]

    def grid(self, along: Sequence[Array]) -> list[Array]:
        """The grid of parameters with `along` on the tangents, and one point on the normal axis."""
        return [*along[: self.axis], np.array([float(self.end)]), *along[self.axis :]]

    def layer(self, dimension: int) -> tuple[slice, ...]:
        """The window of the functions that do not vanish on the side."""
        return tuple(ENDS[self.end] if k == self.axis else slice(None) for k in range(dimension))

    def of(self, array: Array) -> Array:
        """The side's layer of an array (n₁, …, n_d), without the normal axis."""
        return array[(*[slice(None)] * self.axis, -self.end, ...)]

    def __str__(self) -> str:
        return f"the {SIDES[self.side]} side of patch {self.patch}"


class Collapse(NamedTuple):
    """A side or edge on which the map does not depend on `axis`. `place` holds 0, 1 or WHOLE for each axis."""

    patch: int
    axis: int
    place: tuple[int, ...]

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(None) if end == WHOLE else ENDS[end] for end in self.place)

    @property
    def side(self) -> Side | None:
        """The side, unless this is only an edge of a volume."""
        fixed = [2 * k + end for k, end in enumerate(self.place) if end != WHOLE]
        return Side(self.patch, fixed[0]) if len(fixed) == 1 else None


def collapses(patch: Patch, index: int) -> list[Collapse]:
    """The collapsed sides and edges of the patch with this index."""
    if patch.edges is not None:
        return []
    found, d = [], patch.dimension
    for place in product((WHOLE, 0, 1), repeat=d):
        if 0 < place.count(WHOLE) < d:
            ends = zip(patch.bases, place, strict=True)
            grid = [cut(b.breaks, b.degree + 1) if end == WHOLE else np.array([float(end)]) for b, end in ends]
            x = patch.on_grid(grid, 0)[()]
            still = [k for k in range(d) if place[k] == WHOLE and np.ptp(x, axis=k + 1).max() < 0.1 * patch.tolerance]
            found += [Collapse(index, k, place) for k in still]
    return found


def points_on(patch: Patch, side: Side, along: Sequence[Array]) -> Array:
    """The points (m₁, …, m_(d−1), d) on a grid of the side's own parameters."""
    return np.moveaxis(patch.on_grid(side.grid(along), 0)[()], 0, -1).squeeze(side.axis)


def normals_on(patch: Patch, side: Side, along: Sequence[Array]) -> Array:
    """The outer unit normals, shaped like `points_on`; zero where the side is singular."""
    gradient = cofactors(patch.on_grid(side.grid(along), 1))[1][side.axis]
    return unit(np.moveaxis(gradient, 0, -1).squeeze(side.axis)) * patch.handedness * (2 * side.end - 1)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def close_pairs(points: Array, radii: Array) -> Array:
    """The pairs i < j, (n, 2), of points (m, d) that lie within each other's radius, by a sweep along a skew line."""
    height = points @ unit(np.array([1, np.e, np.pi])[: points.shape[1]])
    order, pairs = np.argsort(height), [np.empty((0, 2), int)]
    for step in range(1, len(points)):
        i, j = order[:-step], order[step:]
        level = height[j] - height[i] <= radii[i]
        if not level.any():
            break
        i, j = i[level], j[level]
        close = np.linalg.norm(points[i] - points[j], axis=1) <= np.minimum(radii[i], radii[j])
        pairs.append(np.stack([i[close], j[close]], axis=1))
    return np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0)


def describe(point: Array, scale: float) -> str:
    """A point for a message, without round-off."""
    return "({})".format(", ".join(f"{v:.4g}" for v in np.round(point / scale, 12) * scale + 0.0))
