"""Sets of places in the domain, each with its quickest way to evaluate a field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array, on_axis
from ptsolve.spaces.protocol import Field
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.spaces.voxels.picture import VoxelField
from ptsolve.splines.patch import Patch


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A tensor grid of parameters in the patch with the number `owner`."""

    patch: Patch
    owner: int
    grid: Sequence[Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grid))

    @property
    def parameters(self) -> list[Array]:
        return [on_axis(xi, k, len(self.grid)) for k, xi in enumerate(self.grid)]

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        return self.patch.coordinates(self.grid)

    def values(self, field: Field) -> Array:
        return field.on_grid(self.grid, self.owner)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Points with their patches `owner` (n,); `parameters` and `coordinates` have shape (d, n)."""

    owner: Array
    parameters: Array
    coordinates: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.owner.shape

    def values(self, field: Field) -> Array:
        return field.at(self.owner, self.parameters.T)


@dataclass(frozen=True, eq=False)
class InVoxels:
    """Voxels of a mask, by their `numbers` (n,)."""

    grid: VoxelGrid
    numbers: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        return self.grid.centres(self.numbers)

    def values(self, field: Field) -> Array:
        assert isinstance(field, VoxelField)
        return field.values[self.numbers]


Places = OnGrid | Scattered | InVoxels


def every_voxel(grid: VoxelGrid) -> InVoxels:
    return InVoxels(grid, np.arange(grid.size))
