"""The space–time operator L = ∂ₜ + A_h and its transpose, matrix-free."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import BATCH_ENTRIES, Array, batches
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.spaces.forcing import Forcing
from ptsolve.spaces.model import Model
from ptsolve.spaces.protocol import Equation

Visitor = Callable[[slice, Array], Array]


class Buffers(NamedTuple):
    rate: Array
    value: Array
    in_space: Equation


class StateEquation:
    """Works on states Y (own time rows, space.size), a few rows of the control at a time."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, self.space, self.rows = model, model.space, rows
        self.control_rows = Rows.even(rows.comm, model.time.control_basis.size)
        self._rate = TimeMatrix(model.time.rate, rows, self.control_rows)
        self._value = TimeMatrix(model.time.value, rows, self.control_rows)
        with model.grid.together():
            own = np.eye(self.control_rows.total)[self.control_rows.own]
            self.forcing = Forcing(self.space.drives(), model.time, own)

    def buffers(self, repeated: bool = True) -> Buffers:
        """Callers that sweep in every iteration keep these."""
        rate, value = np.empty((2, self.control_rows.count, self.space.size))
        return Buffers(rate, value, self.space.control.equation(len(rate) if repeated else 0))

    def sweep(
        self, Y: Array, visit: Visitor, forced: bool, buffers: Buffers | None = None, linear: bool = False
    ) -> Array:
        """Overwrite Y with Lᵀ·visit(rows, LY − F), or without F unless `forced`.

        The visitor takes loads and gives controls. If it is `linear`, rows of zeros are skipped, which
        makes a sweep over a mere initial state cheap.
        """
        rate, value, in_space = buffers or self.buffers(repeated=False)
        self._rate(Y, rate)
        self._value(Y, value)
        forced, points = forced and bool(self.forcing.parts), self.model.share_of(self.space.footprint().points)
        for part in batches(len(rate), points, max(BATCH_ENTRIES, in_space.batch_rows * points)):
            if linear and not (forced or self.model.grid.space.any(rate[part].any() or value[part].any())):
                continue
            defect = in_space.L(rate[part], value[part])
            if forced:
                self.forcing.subtract_from(defect, part)
            rate[part], value[part] = in_space.LT(visit(part, defect))
        self._rate.T(rate, Y)
        Y += self._value.T(value, rate[: len(Y)] if len(Y) <= len(rate) else None)
        return Y

    def gradient(self, Y: Array, forced: bool = True, buffers: Buffers | None = None) -> tuple[Array, float]:
        """Overwrite Y with LᵀM⁻¹(LY − F), and return it with ‖u‖ for u = M⁻¹(F − LY).

        The norm is taken of u itself, so it does not cancel when u is small.
        """
        squares = []

        def project(_: slice, defect: Array) -> Array:
            control = self.space.control.solve(defect)
            squares.append(float(np.vdot(control, defect)))
            return control

        self.sweep(Y, project, forced, buffers, linear=True)
        return Y, self.model.grid.everyone.total(sum(squares)) ** 0.5

    def add_prior(self, Y: Array, loads: Array) -> float:
        """An unknown start adds twice its energy to ‖u‖². Return that, and add half its gradient to `loads`."""
        w = self.model.time.ends[0]
        energy, load = self.space.energy(self.rows.combine(w[None], Y)[0])
        for row in np.flatnonzero(w[self.rows.own]):
            loads[row] += 2 * w[self.rows.own][row] * load
        return 2 * energy
