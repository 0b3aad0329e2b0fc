"""The splines of a mesh as functions in space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.spaces.patch.picture import Spline
from ptsolve.spaces.weak.layout import Layout
from ptsolve.splines.mesh import Mesh


@dataclass(frozen=True, eq=False)
class MeshSpline:
    mesh: Mesh
    coefficients: Array

    def at(self, patches: Array, parameters: Array) -> Array:
        values = np.empty(len(patches))
        for patch in np.unique(patches):
            own = patches == patch
            values[own] = self._on(patch).at(patches[own], parameters[own])
        return values

    def on_grid(self, grid: Sequence[Array], patch: int = 0) -> Array:
        return self._on(patch).on_grid(grid)

    def _on(self, patch: int) -> Spline:
        return Spline(self.mesh.bases[patch], self.coefficients[self.mesh.numbers[patch]])


class MeshPicture:
    def __init__(self, layout: Layout) -> None:
        self._layout, self.patches, self.locate = layout, layout.domain.patches, layout.domain.locate

    def cells(self, patch: int = 0) -> tuple[int, ...]:
        return tuple(len(basis.breaks) - 1 for basis in self._layout.mesh.bases[patch])

    def state(self, coefficients: Array) -> MeshSpline:
        return MeshSpline(self._layout.mesh, coefficients)

    def control(self, coefficients: Array) -> MeshSpline:
        return self.state(self._layout.embedded(coefficients[None])[0])
