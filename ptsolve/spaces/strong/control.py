"""The three control spaces of the strong form, and the equation tested with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows
from ptsolve.kernels.loading import is_worthwhile, width_for
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.picture import Spline
from ptsolve.spaces.patch.projection import Projection
from ptsolve.spaces.strong.compiled import CompiledForm
from ptsolve.spaces.strong.operator import StrongForm, StrongOperator
from ptsolve.splines.kronecker import Kronecker

MULTIPLY_ADDS = 32  # for each point and row, there and back
MOST_VALUES = 2**21  # at the Gauss points, in one batch


class SplineControl:
    """If the splines are discontinuous, their coefficients are the weighted Gauss values themselves."""

    def __init__(self, grid: SplineGrid, name: str, operator: Callable[[], StrongOperator]) -> None:
        lost = {"discontinuous": grid.degree, "reduced": 2, "smooth": 0}[name]
        self.grid, self._operator = grid, operator
        self.functions = grid.unconstrained(tuple(basis.rougher(lost) for basis in grid.whole.bases))
        self.bases, self.shape, self.size = self.functions.bases, self.functions.own.shape, self.functions.own.size
        self.is_discontinuous = self.functions.whole.shape == grid.whole.gauss_shape
        self.contains_equation = self.is_discontinuous and name != "smooth"

    @cached_property
    def _splines(self) -> Projection:
        return Projection(self.functions, self.grid.volume)

    def _shaped(self, controls: Array) -> Array:
        return controls.reshape(len(controls), *self.shape)

    def values(self, controls: Array) -> Array:
        """The weighted Gauss values, (rows, *gauss_shape)."""
        return self._shaped(controls) if self.is_discontinuous else self._splines.values(self._shaped(controls))

    def load(self, values: Array) -> Array:
        """The transpose of `values`."""
        return flat_rows(values if self.is_discontinuous else self._splines.load(values))

    def mass(self, controls: Array) -> Array:
        return controls if self.is_discontinuous else flat_rows(self._splines.mass(self._shaped(controls)))

    def solve(self, loads: Array) -> Array:
        return loads if self.is_discontinuous else flat_rows(self._splines.solve(self._shaped(loads)))

    def equation(self, rows: int = 1, sweeps: int = 1) -> TestedEquation:
        operator, points = self._operator(), prod(self.grid.whole.gauss_shape)
        pays = self.grid.dimension > 1 and rows > 1 and is_worthwhile(MULTIPLY_ADDS * rows * points, sweeps)
        if not (terms := operator.terms() if pays else None):
            return TestedEquation(self, operator, 1)
        batch_rows = min(width_for(rows), max(1, MOST_VALUES * self.grid.ranks.size // points))
        form = CompiledForm(*terms, width_for(batch_rows), width_for(rows))
        return (FusedEquation if self.is_discontinuous else TestedEquation)(self, form, batch_rows)

    def subtract(self, loads: Array, values: Array, window: tuple[slice, ...]) -> None:
        """Take the loads of weighted Gauss values on a window of the points from `loads`."""
        if self.is_discontinuous:
            self._shaped(loads)[(slice(None), *window)] -= values
        else:
            whole = np.zeros((len(loads), *self.grid.gauss_shape))
            whole[(slice(None), *window)] = values
            loads -= self.load(whole)

    def spline(self, coefficients: Array) -> Spline:
        coefficients = coefficients.reshape(self.shape)
        if self.is_discontinuous:
            n, volume = self.grid.degree + 1, self.grid.volume
            inverse = np.linalg.inv(self.bases[0].collocation(volume.points[0][:n])[:, :n].toarray())
            interpolate = Kronecker([sp.kron(sp.identity(size // n), inverse) for size in self.shape])
            coefficients = interpolate(coefficients / volume.root_weights)
        return Spline(self.bases, coefficients)


@dataclass
class TestedEquation:
    control: SplineControl
    form: StrongForm
    batch_rows: int

    def L(self, rate: Array, value: Array) -> Array:
        grid = self.control.grid
        rate, value = (grid.state_halo.spread(states).reshape(len(states), *grid.shape) for states in (rate, value))
        return self.control.load(self.form.strong(rate, value))

    def LT(self, controls: Array) -> tuple[Array, Array]:
        rate, value = self.form.strong_transposed(self.control.values(controls))
        collect = self.control.grid.state_halo.collect
        return collect(flat_rows(rate)), collect(flat_rows(value))


class FusedEquation(TestedEquation):
    """Where M is the identity, the kernel can go there and back at once."""

    form: CompiledForm

    def gradient(self, rate: Array, value: Array) -> float:
        halo = self.control.grid.state_halo
        local = halo.spread(rate), halo.spread(value)
        squares = self.form.there_and_back(*local)
        if halo.division.ranks.size > 1:
            rate[:], value[:] = map(halo.collect, local)
        return squares
