"""Builds the voxels' space, from a problem or from a result file."""

from __future__ import annotations

import numpy as np

from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.problem import Problem
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.stored import Stored
from ptsolve.spaces.voxels.data import Data
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.spaces.voxels.material import Material, in_voxels, tensor_in_voxels
from ptsolve.spaces.voxels.space import VoxelSpace


def build(problem: Problem, ranks: Ranks, kept: Kept) -> VoxelSpace:
    mask, equation, boundary = problem.mask, problem.equation, problem.boundary
    assert mask
    parts = [(name, side.kind == "dirichlet", side.value == "images", side.where) for name, side in boundary.items()]
    grid = kept("layout", (mask, parts), lambda: VoxelGrid(mask, boundary))
    data = kept(
        "voxel data",
        (grid, boundary, equation.initial, problem.inputs),
        lambda: Data(grid, boundary, problem.initial, problem.images, problem.instants or ()),
    )

    def material() -> Material:
        tensor = kept("tensor", (grid, problem.tensor), lambda: tensor_in_voxels(problem.tensor, grid))
        return Material(in_voxels(equation.kappa, grid, True), in_voxels(equation.reaction, grid, False), tensor)

    first = np.ones((1, 1)) if problem.tensor is None else problem.tensor(grid.centres(slice(1)))
    sample = Material(np.ones(1), np.ones(1), first.reshape(-1, *first.shape[-2:]))
    return VoxelSpace(data, equation, material, has_corners=sample.conductivity(mask.steps).ndim == 3)


def restore(stored: Stored) -> VoxelSpace:
    grid, material = VoxelGrid.restore(stored.datasets, stored.boundary), Material.restore(stored.datasets)
    data = Data(grid, stored.boundary, stored.initial)
    return VoxelSpace(data, stored.equation, lambda: material, has_corners=not material.is_isotropic)
