"""The control on the unknown voxels, and the equation tested with it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ptsolve.arrays import Array
from ptsolve.spaces.voxels.diffusion import Diffusion
from ptsolve.spaces.voxels.grid import VoxelGrid


class VoxelControl:
    """Its coefficients are its values times `root`, so that its mass matrix is the identity."""

    contains_equation, batch_rows = True, 2

    def __init__(self, grid: VoxelGrid, diffusion: Callable[[], Diffusion]) -> None:
        self._diffusion, self.size, self.root = diffusion, grid.unknowns, grid.volume**0.5

    def mass(self, controls: Array) -> Array:
        return controls

    def solve(self, loads: Array) -> Array:
        return loads

    def equation(self, rows: int = 1, sweeps: int = 1) -> VoxelControl:
        return self

    def L(self, rate: Array, value: Array) -> Array:
        A, n = self._diffusion(), self.size
        loads = A.inner(value[:, :n])
        loads += rate[:, :n]
        A.outer.add_product(value[:, n:], loads)
        loads *= self.root
        return loads

    def LT(self, controls: Array) -> tuple[Array, Array]:
        A, n = self._diffusion(), self.size
        rate, value = np.zeros((2, len(controls), A.grid.size))
        rate[:, :n] = scaled = self.root * controls
        value[:, :n] = A.inner(scaled)
        value[:, n:] = A.outer.transposed(scaled)
        return rate, value
