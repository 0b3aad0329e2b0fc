"""Observation on a patch: tensor grids of points in the domain, on its sides, or at voxel centres."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.ranks import ALONE
from ptsolve.problem.images import voxel_centres
from ptsolve.problem.problem import Problem
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.forms import Line, Pair, Term
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.products import ROWS, Products, pays_to_compile
from ptsolve.spaces.patch.quadrature import Quadrature
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.splines.kronecker import Kronecker


@dataclass(frozen=True, eq=False)
class GridPoints:
    grid: SplineGrid
    rule: Quadrature

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return self.rule.coordinates

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        return tuple(map(Line, self.grid.bases, self.rule.points))

    @cached_property
    def _all(self) -> Kronecker:
        return Kronecker([line.factor for line in self.lines])

    @cached_property
    def _free(self) -> Kronecker:
        return Kronecker([f.matrix[:, part] for f, part in zip(self._all.factors, self.grid.free, strict=True)])

    def values(self, states: Array) -> Array:
        return self._all(self.grid.state_halo.spread(states).reshape(len(states), *self.grid.shape))

    def loads(self, values: Array) -> Array:
        return self.grid.state_halo.collect(flat_rows(self._all.T(values)))

    def gram(self, X: Array, weights: Array) -> Array:
        values = self._free(self.grid.unknown_halo.spread(X).reshape(len(X), *self.grid.free_shape))
        values *= weights
        return self.grid.unknown_halo.collect(flat_rows(self._free.T(values)))

    def mass(self, rows: int) -> Callable[[Array], Array] | None:
        whole, halo = self.grid.whole, self.grid.state_halo
        if whole.dimension > 2 or rows < ROWS or not pays_to_compile(whole.size * (2 * whole.degree + 1) ** 2, rows):
            return None
        term = Term(self.rule.root_weights, self.lines)
        M = Products(whole.size, Stencil.assemble([(term, term, 1.0)], [slice(None)] * whole.dimension, ALONE))
        return lambda states: halo.collect(M(halo.spread(states)))


def gram_pairs(probes: Sequence[Probe]) -> list[Pair]:
    """For each probe, the terms whose Gram matrix is its Q."""
    terms = [Term(np.sqrt(p.weights), p.points.lines) for p in probes if isinstance(p.points, GridPoints)]
    return [(term, term, 1.0) for term in terms]


def grid_probes(grid: SplineGrid, problem: Problem, times: Array) -> list[Probe]:
    observation, images = problem.observation, problem.images
    if images:
        layers = grid.within(voxel_centres(images.shape)[0])
        return [
            _voxels(grid, images.shape, layers).within(observation.region).of_measurements(images.values[:, layers])
        ]
    sides, probes = [side.side for side in problem.observed_sides], []
    for rule in [*map(grid.side, sides)] or [grid.volume]:
        strength = rule.weights.max(initial=0) / grid.heaviest  # a side weighs like a layer of unit depth
        probe = Probe(GridPoints(grid, rule), rule.weights, strength=strength, is_whole=not sides)
        probes.append(probe.within(observation.region).of_formula(observation.target, times))
    return probes


def _voxels(grid: SplineGrid, shape: tuple[int, ...], layers: slice) -> Probe:
    """Each voxel counts with its volume, at its centre."""
    assert grid.patch.edges is not None
    volumes = np.broadcast_to(abs(np.linalg.det(grid.patch.edges)) / prod(shape), shape)[layers]
    first, *others = voxel_centres(shape)
    return Probe(GridPoints(grid, Quadrature(grid.patch, (first[layers], *others), volumes)), volumes)
