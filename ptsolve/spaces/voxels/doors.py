"""Builds the voxels' space, from a problem or from a result file."""

from __future__ import annotations

import numpy as np

from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.problem import Problem
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.stored import Stored
from ptsolve.spaces.voxels.data import Data
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.spaces.voxels.material import Material, in_voxels, tensor_in_voxels
from ptsolve.spaces.voxels.space import VoxelSpace
from ptsolve.spaces.voxels.surface import Surface


def build(problem: Problem, ranks: Ranks, kept: Kept) -> VoxelSpace:
    mask, boundary = problem.mask, problem.boundary
    assert mask
    parts = [(name, side.kind == "dirichlet", side.value == "images", side.where) for name, side in boundary.items()]
    return _on(kept("layout", (mask, parts), lambda: VoxelGrid(Surface(mask, boundary))), problem, kept, "whole")


def divide(whole: VoxelSpace, problem: Problem, ranks: RankGrid, kept: Kept) -> tuple[VoxelSpace, tuple[slice, ...]]:
    """With a full tensor, a voxel's row depends on the walls of its neighbours, and so on a second layer of ghosts."""
    key = whole.grid.surface, ranks.space, 1 + _has_corners(problem)
    grid = kept("shared layout", key, lambda: VoxelGrid(*key))
    space = _on(grid, problem, kept, "share")
    with ranks.space.together():
        _ = space.operator
    return space, grid.runs


def _on(grid: VoxelGrid, problem: Problem, kept: Kept, slot: str) -> VoxelSpace:
    equation, boundary = problem.equation, problem.boundary
    data = kept(
        f"{slot} data",
        (grid, boundary, equation.initial, problem.inputs),
        lambda: Data(grid, boundary, problem.initial, problem.images, problem.instants or ()),
    )

    def material() -> Material:
        tensor = kept(f"{slot} tensor", (grid, problem.tensor), lambda: tensor_in_voxels(problem.tensor, grid))
        return Material(in_voxels(equation.kappa, grid, True), in_voxels(equation.reaction, grid, False), tensor)

    return VoxelSpace(data, equation, material, _has_corners(problem))


def _has_corners(problem: Problem) -> bool:
    """Whether voxels that share only an edge may be coupled."""
    assert problem.mask
    is_scalar = problem.tensor is None or problem.tensor(problem.mask.centres(problem.mask.voxels[:1])).shape[-1] == 1
    is_sheared = Material(np.ones(1), np.ones(1), np.ones((1, 1, 1))).conductivity(problem.mask.steps).ndim == 3
    return is_sheared or not is_scalar


def restore(stored: Stored) -> VoxelSpace:
    grid, material = VoxelGrid.restore(stored.datasets, stored.boundary), Material.restore(stored.datasets)
    data = Data(grid, stored.boundary, stored.initial)
    return VoxelSpace(data, stored.equation, lambda: material, has_corners=not material.is_isotropic)
