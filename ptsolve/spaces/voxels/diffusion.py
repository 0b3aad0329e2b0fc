"""A = −∇·κD∇ + c on the voxels, with its boundary conditions, and the products that the solvers take with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.parallel.shares import Division
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.faces import Faces
from ptsolve.problem.tables import Side
from ptsolve.spaces.voxels.data import open_faces
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.spaces.voxels.material import Material
from ptsolve.spaces.voxels.stiffness import stiffness
from ptsolve.sparse import Sparse

ROWS_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class Flux:
    """Through each face, gain·value − loss·y enters its voxel, per unit of volume."""

    voxels: Array
    gain: Array
    loss: Array


class Diffusion:
    """K is the voxel's volume times A. This is the space's `Operator`."""

    asymmetry = 0.0

    def __init__(self, grid: VoxelGrid, material: Material, boundary: Boundary) -> None:
        self.grid, self.material = grid, material
        self.fluxes = {
            name: self._flux(side, open_faces(grid, part))
            for part, (name, side) in enumerate(boundary.items())
            if side.kind != "dirichlet"
        }

    def _flux(self, side: Side, faces: Faces) -> Flux:
        """The condition holds on the face, so half a voxel lies in series with it."""
        material, axes = self.material, faces.directions // 2
        kappa, D = (array[faces.voxels % len(array)] for array in (material.kappa, material.tensor))
        normals = np.linalg.inv(self.grid.mask.steps)[axes]
        area = np.linalg.norm(normals, axis=1)
        across = area**2 * D[:, 0, 0] if material.is_isotropic else np.einsum("fi,fij,fj->f", normals, D, normals)
        gain = area * (side.transfer if side.kind == "exchange" else kappa)
        loss = gain * {"exchange": 1.0, "robin": side.gamma, "neumann": 0.0}[side.kind]
        share = 1 / (1 + loss / (2 * kappa * across))
        return Flux(faces.voxels, share * gain, share * loss)

    def between_voxels(self, diagonal: Array | float = 0.0) -> sp.csr_array:
        """The part of A that only moves the quantity about, plus a diagonal: among the voxels and ghosts."""
        return stiffness(self.grid, self.material.conductivity(self.grid.mask.steps), np.asarray(diagonal))

    @cached_property
    def _parts(self) -> tuple[Sparse, Sparse]:
        grid = self.grid
        losses = sum(np.bincount(flux.voxels, flux.loss, len(grid.indices)) for flux in self.fluxes.values())
        A, n, total = self.between_voxels(self.material.reaction + losses), grid.unknowns, grid.surface.unknowns
        if grid.ranks.size > 1:
            A = sp.csr_array(
                (A.data, grid.in_whole().astype(A.indices.dtype)[A.indices], A.indptr),
                (A.shape[0], len(grid.mask.voxels)),
            )
        inner = Sparse(A if A.shape == (n, total) else A[:n, :total], Division(grid.ranks, n))
        return inner, Sparse(A[:n, total:], Division(grid.ranks, grid.size - n))

    @property
    def inner(self) -> Sparse:
        """A among the unknown voxels."""
        return self._parts[0]

    @property
    def outer(self) -> Sparse:
        """A from the prescribed voxels to the unknown ones."""
        return self._parts[1]

    def mass(self, X: Array) -> Array:
        return self.grid.volume * X

    def stiffness(self, X: Array) -> Array:
        out = np.empty(X.shape)
        self.inner.step(X, out, X, (self.grid.volume, 0.0, 0.0, 0.0))
        return out

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        for part in batches(len(X), 1, ROWS_AT_ONCE):
            self.inner.step(
                self.stiffness(X[part]), out[part], X[part], (1.0, 0.0, 0.0, self.grid.volume * shifts[part])
            )

    def skew(self, X: Array, out: Array) -> None:
        out.fill(0)
