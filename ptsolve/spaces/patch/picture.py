"""Splines on one patch as functions in space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.splines import tensor
from ptsolve.splines.inversion import locate
from ptsolve.splines.tensor import Bases


@dataclass(frozen=True, eq=False)
class Spline:
    bases: Bases
    coefficients: Array

    def at(self, patches: Array, parameters: Array) -> Array:
        return tensor.evaluate(self.bases, self.coefficients[None], parameters)[0]

    def on_grid(self, grid: Sequence[Array], patch: int = 0) -> Array:
        return tensor.collocation(self.bases, grid)(self.coefficients)


class PatchPicture:
    def __init__(self, grid: SplineGrid, control: Callable[[Array], Spline]) -> None:
        self._grid, self._control, self.patches = grid, control, [grid.patch]

    def cells(self, patch: int = 0) -> tuple[int, ...]:
        return tuple(len(basis.breaks) - 1 for basis in self._grid.bases)

    def locate(self, points: Array) -> tuple[Array, Array]:
        parameters = locate(self._grid.patch, points)
        return -np.isnan(parameters[:, 0]).astype(int), parameters

    def state(self, coefficients: Array) -> Spline:
        return Spline(self._grid.bases, coefficients.reshape(self._grid.shape))

    def control(self, coefficients: Array) -> Spline:
        return self._control(coefficients)
