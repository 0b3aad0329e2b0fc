"""Values in voxels as functions in space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.spaces.voxels.grid import OUTSIDE, VoxelGrid

ON_FACE = 1e-6  # of a voxel


def interpolation(grid: VoxelGrid, parameters: Array) -> sp.csr_array:
    """The matrix (points, size) that is multilinear between the centres of the domain's voxels.

    Voxels outside are left out and the other weights scaled up, so that nothing reaches across a gap.
    A point outside the domain gets an empty row.
    """
    position = np.clip(np.nan_to_num(parameters.T, nan=-1.0), -1, 2) * np.array(grid.shape)[:, None] - 0.5
    lowest, corners = np.floor(position).astype(int), np.array(list(product((0, 1), repeat=grid.dimension)))
    voxels = np.array([grid.number(lowest + corner[:, None]) for corner in corners])
    nearness = 1 - np.abs((position - lowest)[None] - corners[:, :, None])
    is_inside = ((voxels != OUTSIDE) & (nearness >= 0.5 - ON_FACE).all(axis=1)).any(axis=0)
    weights = nearness.prod(axis=1) * (voxels != OUTSIDE) * is_inside
    corner, point = np.nonzero(weights * (voxels < grid.size))
    entries = weights[corner, point] / weights.sum(axis=0)[point]
    return sp.csr_array((entries, (point, voxels[corner, point])), (len(parameters), grid.size))


@dataclass(frozen=True, eq=False)
class VoxelField:
    grid: VoxelGrid
    values: Array

    def at(self, patches: Array, parameters: Array) -> Array:
        values = np.empty(len(parameters))
        for part in batches(len(parameters), 1):
            matrix = interpolation(self.grid, parameters[part])
            values[part] = np.where(np.diff(matrix.indptr), matrix @ self.values, np.nan)
        return values

    def on_grid(self, grid: Sequence[Array], patch: int = 0) -> Array:
        parameters = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
        return self.at(np.zeros(0), parameters.reshape(-1, len(grid))).reshape(parameters.shape[:-1])

    def image(self) -> Array:
        """On the mask's own grid, with NaN outside."""
        image = np.full(self.grid.shape, np.nan)
        image.ravel()[self.grid.indices] = self.values
        return image


class VoxelPicture:
    """The one patch is the parallelepiped that the whole image fills."""

    def __init__(self, grid: VoxelGrid) -> None:
        self.grid, self.patches = grid, [grid.mask.patch]

    def cells(self, patch: int = 0) -> tuple[int, ...]:
        return self.grid.shape

    def parameters(self, points: Array) -> Array:
        return (points - self.grid.mask.corner) @ np.linalg.inv(np.asarray(self.patches[0].edges)).T

    def locate(self, points: Array) -> tuple[Array, Array]:
        parameters = self.parameters(points)
        is_outside = np.isnan(self.state(np.zeros(self.grid.size)).at(np.zeros(0), parameters))
        return -is_outside.astype(int), parameters

    def state(self, coefficients: Array) -> VoxelField:
        return VoxelField(self.grid, coefficients)

    def control(self, coefficients: Array) -> VoxelField:
        """It is zero in the prescribed voxels."""
        return VoxelField(
            self.grid, np.pad(coefficients / self.grid.volume**0.5, (0, self.grid.size - len(coefficients)))
        )
