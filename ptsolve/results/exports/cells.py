"""The domain as VTK's lines, quadrilaterals or hexahedra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.results.places import every_voxel
from ptsolve.results.view import View
from ptsolve.spaces.protocol import Field
from ptsolve.spaces.voxels.grid import VoxelGrid

CELL_TYPES = {2: 3, 4: 9, 8: 12}  # by their corners: VTK_LINE, VTK_QUAD, VTK_HEXAHEDRON
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
DENSITIES = {1: (4, 64, 4096), 2: (2, 32, 512), 3: (1, 16, 128)}


@dataclass(frozen=True, eq=False)
class Cells:
    """`points` (n, 3), the `corners` (cells, 2^d) among them, and each cell's place among the `regions`.

    `values` gives a field at the points or in the cells, as `location` says in VTK's words.
    """

    points: Array
    corners: Array
    regions: Array
    location: str
    values: Callable[[Field], Array]

    @property
    def types(self) -> Array:
        return np.full(len(self.corners), CELL_TYPES[self.corners.shape[1]], "u1")

    @property
    def offsets(self) -> Array:
        return np.arange(len(self.corners) + 1) * self.corners.shape[1]


def cells_of(view: View) -> Cells:
    return _of_voxels(view.grid) if view.grid else _of_patches(view)


def parameters(view: View, patch: int = 0) -> list[Array]:
    """A grid, reversed along the first axis of a left-handed patch so that cells have positive volume."""
    grid = view.vertices(*DENSITIES[view.dimension], patch)
    return [grid[0][:: view.patches[patch].handedness], *grid[1:]]


def _of_patches(view: View) -> Cells:
    """Each patch has its own points, with the first index fastest as VTK wants it."""
    grids = [parameters(view, patch) for patch in range(len(view.patches))]
    points = [view.points(grid, patch).T.reshape(-1, view.dimension) for patch, grid in enumerate(grids)]
    starts = np.cumsum([0, *map(len, points)])
    corners = [start + _corners([*map(len, grid)]) for start, grid in zip(starts, grids, strict=False)]

    def values(field: Field) -> Array:
        return np.concatenate([field.on_grid(grid, patch).T.ravel() for patch, grid in enumerate(grids)])

    regions = np.repeat(view.regions[1], [*map(len, corners)])
    return Cells(_in_3d(np.vstack(points)), np.vstack(corners), regions, "PointData", values)


def _corners(shape: Sequence[int]) -> Array:
    d, index = len(shape), np.arange(np.prod(shape)).reshape(shape, order="F")
    corners = [index[tuple(slice(1, None) if c else slice(-1) for c in corner)] for corner in CORNERS[: 2**d, :d]]
    return np.stack([own.T.ravel() for own in corners], axis=-1)


def _of_voxels(grid: VoxelGrid) -> Cells:
    """One cell for each voxel of the domain. Neighbours share their corners."""
    d, lattice = grid.dimension, tuple(n + 1 for n in grid.shape)
    steps = CORNERS[: 2**d, :d] ^ np.eye(1, d, dtype=int) * (grid.mask.patch.handedness < 0)
    lowest = np.ravel_multi_index(np.unravel_index(grid.indices, grid.shape), lattice)
    corners = lowest[:, None] + np.ravel_multi_index(tuple(steps.T), lattice)
    is_used = np.zeros(np.prod(lattice), bool)
    is_used[corners] = True
    used = np.flatnonzero(is_used)
    positions = np.transpose(np.unravel_index(used, lattice))
    points = grid.mask.patch.control_points[(0,) * d] + positions @ grid.mask.steps.T
    return Cells(_in_3d(points), np.searchsorted(used, corners), grid.regions, "CellData", every_voxel(grid).values)


def _in_3d(points: Array) -> Array:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
