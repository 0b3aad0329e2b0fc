"""The voxels' matrices, for the block solvers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import log2, prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import flat_rows
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.voxels.diffusion import Diffusion
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.sparse import Sparse


class VoxelPencil:
    is_lumped = True

    def __init__(self, grid: VoxelGrid, diffusion: Callable[[], Diffusion], has_corners: bool) -> None:
        self._grid, self._diffusion, d = grid, diffusion, grid.dimension
        self.volume, self.entries = grid.volume, grid.surface.unknowns * (1 + 2 * d * (d if has_corners else 1))

    @cached_property
    def _extents(self) -> list[float]:
        """Of a full box with the mask's proportions and its number of voxels, longest first, in 3D."""
        spans, shadow = [], self._grid.mask.labels
        while shadow.ndim:
            spans.append(int(np.count_nonzero(flat_rows(shadow).max(axis=1))))
            shadow = shadow.max(axis=0)
        shrink = (self._grid.surface.unknowns / prod(spans)) ** (1 / max(1, sum(span > 1 for span in spans)))
        return sorted([*(max(1.0, span * shrink) for span in spans), 1.0, 1.0], reverse=True)[:3]

    @property
    def factor_cost(self) -> tuple[float, float]:
        """By nested dissection, which cuts a slab as it does a plane until the pieces are cubes."""
        n, (_, width, depth) = self._grid.surface.unknowns, self._extents
        return n * depth * (6.5 + 4.4 * log2(width / depth)), n * depth**3 * (12 * width / depth - 7)

    def assembled(self) -> tuple[sp.csr_array, sp.csr_array]:
        A = self.per_mass()
        return A.columns.diagonal(np.full(self._grid.unknowns, self.volume)), self.volume * A.rows()

    def per_mass(self) -> Sparse:
        return self._diffusion().inner

    def observed(self, probes: Sequence[Probe]) -> sp.csr_array:
        n = self._grid.unknowns
        return self.per_mass().columns.diagonal(sum((probe.weights[:n] for probe in probes), np.zeros(n)))

    def prolongations(self) -> None:
        return None


class VoxelMatrices:
    modes, is_faithful = None, True

    def __init__(self, grid: VoxelGrid, pencil: VoxelPencil) -> None:
        self.pencil, self.dimension = pencil, grid.dimension
        self.entries = round(3.6 * pencil.entries)

    @property
    def factor_cost(self) -> tuple[float, float]:
        """B reaches two voxels far, so its separators are twice as thick as those of K."""
        entries, flops = self.pencil.factor_cost
        return 3.5 * entries, 8 * flops

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        A, volume = self.pencil.per_mass(), self.pencil.volume
        M, own = A.columns.diagonal(np.full(A.columns.count, volume)), A.local()
        B = A.columns.summed(sp.csr_array(own.T @ (volume * own)), A.halo.numbers)
        matrices = [M, M if probes is None else self.pencil.observed(probes), B]
        return [sp.csr_array(sp.triu(matrix) if upper else matrix) for matrix in matrices]

    def ordering(self) -> None:
        return None

    def prolongations(self) -> list[sp.csr_array]:
        return []
