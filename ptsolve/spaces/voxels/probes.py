"""Observation in the voxels themselves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.problem.problem import Problem
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.voxels.grid import VoxelGrid


@dataclass(frozen=True, eq=False)
class VoxelPoints:
    grid: VoxelGrid

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        return self.grid.centres()

    def values(self, states: Array) -> Array:
        return states.copy()

    def loads(self, values: Array) -> Array:
        return values

    def gram(self, X: Array, weights: Array) -> Array:
        return X * weights[..., : self.grid.unknowns]


def voxel_probe(grid: VoxelGrid, problem: Problem, times: Array) -> Probe:
    """Voxels that are prescribed from the images cannot differ from them, and do not count as observed."""
    weights, is_copied = np.full(grid.size, grid.volume), np.array([side.value == "images" for side in problem.sides])
    weights[grid.unknowns :][is_copied[grid.owned]] = 0
    probe = Probe(VoxelPoints(grid), weights).within(problem.observation.region)
    if problem.images:
        probe = probe.of_measurements(grid.gathered(problem.images.values))
    else:
        probe = probe.of_formula(problem.observation.target, times)
    is_active = (times > 0) | (problem.initial is None)
    return replace(probe, is_whole=bool(probe.weights_at(is_active)[..., : grid.unknowns].all()))
