"""κ, c and D in each voxel and ghost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem.coefficients import Coefficient, sampled
from ptsolve.problem.tensors import Tensor
from ptsolve.spaces.voxels.grid import VoxelGrid


@dataclass(frozen=True, eq=False)
class Material:
    """`kappa` and `reaction` have shape (n,), and `tensor` (n, k, k). n is 1 if they are uniform, and k if scalar."""

    kappa: Array
    reaction: Array
    tensor: Array

    @property
    def is_isotropic(self) -> bool:
        return self.tensor.shape[-1] == 1

    def conductivity(self, steps: Array) -> Array:
        """G = κ·S⁻¹DS⁻ᵀ for voxels with the edges S, which is κD on the unit grid.

        Its shape is (n, d) if it is diagonal, and else (n, d, d).
        """
        inverse = np.linalg.inv(steps)
        metric = (inverse @ inverse.T)[None] if self.is_isotropic else inverse @ self.tensor @ inverse.T
        scale = self.kappa * self.tensor[:, 0, 0] if self.is_isotropic else self.kappa
        diagonal = np.einsum("nkk->nk", metric)
        # An affine stored in single precision has right angles only to about 10⁻⁷.
        if all((metric[:, k, j] ** 2 <= 1e-12 * diagonal[:, k] * diagonal[:, j]).all() for k, j in _pairs(len(steps))):
            return scale[:, None] * diagonal
        return scale[:, None, None] * metric

    def datasets(self) -> dict[str, Array]:
        return {f"voxels/{name}": array for name, array in vars(self).items()}

    @classmethod
    def restore(cls, datasets: Mapping[str, Any]) -> Material:
        return cls(*(datasets[f"voxels/{name}"][:] for name in ("kappa", "reaction", "tensor")))


def _pairs(d: int) -> list[tuple[int, int]]:
    return [(k, j) for k in range(d) for j in range(k)]


def in_voxels(given: Coefficient, grid: VoxelGrid, is_positive: bool) -> Array:
    centres = grid.centres(slice(None)) if isinstance(given, Formula) else ()
    return sampled(given, grid.mask.regions, grid.regions, centres, is_positive).reshape(-1)


def tensor_in_voxels(tensor: Tensor | None, grid: VoxelGrid) -> Array:
    D = np.ones((1, 1)) if tensor is None else tensor(grid.centres(slice(None)))
    return D.reshape(-1, *D.shape[-2:])
