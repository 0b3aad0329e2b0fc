"""Weighted tensor grids of points: in the domain, on a side, or at voxel centres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array, outer
from ptsolve.splines.patch import Patch, cofactors
from ptsolve.splines.regularity import require_one_sign
from ptsolve.splines.tensor import Bases


@dataclass(frozen=True, eq=False)
class Quadrature:
    """`points` are parameters, one array per axis; `weights` has the grid's shape and physical measure."""

    patch: Patch
    points: tuple[Array, ...]
    weights: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        return self.patch.coordinates(self.points)

    @cached_property
    def root_weights(self) -> Array:
        return np.sqrt(self.weights)


def volume_rule(patch: Patch, bases: Bases) -> Quadrature:
    points, weights = zip(*(basis.gauss() for basis in bases), strict=True)
    if patch.edges is not None:
        return Quadrature(patch, points, outer([abs(np.linalg.det(patch.edges)) * weights[0], *weights[1:]]))
    det = cofactors(patch.on_grid(points, 1))[0]
    require_one_sign(patch, points, det, -1e-300)
    return Quadrature(patch, points, outer(weights) * np.abs(det))


def side_rule(patch: Patch, bases: Bases, side: int) -> Quadrature:
    """Sides count as in SIDES. The grid keeps the normal axis, with one point."""
    axis, end = divmod(side, 2)
    rules = [(np.array([float(end)]), np.ones(1)) if k == axis else b.gauss() for k, b in enumerate(bases)]
    points, weights = zip(*rules, strict=True)
    adjugate = cofactors(patch.on_grid(points, 1))[1]
    return Quadrature(patch, points, outer(weights) * np.linalg.norm(adjugate[axis], axis=0))
