"""The space–time operator L = ∂ₜ + A_h and its transpose, matrix-free."""

from __future__ import annotations

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import BATCH_ENTRIES, Array, batches
from ptsolve.discrete.forcing import Forcing
from ptsolve.discrete.model import Model
from ptsolve.discrete.operator import StrongForm
from ptsolve.parallel.failure import together
from ptsolve.parallel.rows import Rows, Team
from ptsolve.parallel.time_matrix import TimeMatrix

Visitor = Callable[[slice, Array], Array]


class Buffers(NamedTuple):
    rate: Array
    value: Array
    form: StrongForm


class StateEquation:
    """Works on states Y (own time rows, *space.shape), a few rows of the control at a time."""

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, self.operator, self.rows = model, model.operator, rows
        self.control_rows = Rows.even(rows.comm, model.time.control_basis.size)
        self._rate = TimeMatrix(model.time.rate, rows, self.control_rows)
        self._value = TimeMatrix(model.time.value, rows, self.control_rows)
        with together(rows.comm):
            self.forcing = Forcing(model, np.eye(self.control_rows.total)[self.control_rows.own])

    def buffers(self, repeated: bool = True) -> Buffers:
        """Callers that sweep in every iteration keep these."""
        rate, value = np.empty((2, self.control_rows.count, *self.model.space.shape))
        return Buffers(rate, value, self.operator.for_many_sweeps(len(rate)) if repeated else self.operator)

    def sweep(
        self, Y: Array, visit: Visitor, forced: bool, buffers: Buffers | None = None, linear: bool = False
    ) -> Array:
        """Overwrite Y with Lᵀ·visit(rows, LY − F), or without F unless `forced`.

        The visitor takes and gives weighted Gauss values. If it is `linear`, rows of zeros are skipped,
        which makes a sweep over a mere initial state cheap.
        """
        rate, value, form = buffers or self.buffers(repeated=False)
        self._rate(Y, rate)
        self._value(Y, value)
        forced = forced and bool(self.forcing.parts)
        points = prod(self.model.space.gauss_shape)
        for part in batches(len(rate), points, max(BATCH_ENTRIES, form.batch_rows * points)):
            if linear and not (forced or rate[part].any() or value[part].any()):
                continue
            defect = form.strong(rate[part], value[part])
            if forced:
                self.forcing.subtract_from(defect, part)
            rate[part], value[part] = form.strong_transposed(visit(part, defect))
        self._rate.T(rate, Y)
        Y += self._value.T(value, rate[: len(Y)] if len(Y) <= len(rate) else None)
        return Y

    def gradient(self, Y: Array, forced: bool = True, buffers: Buffers | None = None) -> tuple[Array, float]:
        """Overwrite Y with LᵀM⁻¹(LY − F), and return it with ‖u‖ for u = M⁻¹(F − LY).

        The norm is a sum of squares at the Gauss points, so it does not cancel when u is small.
        """
        squares = []

        def project(_: slice, defect: Array) -> Array:
            projected = self.model.control.project(defect)
            squares.append(float(np.vdot(projected, projected)))
            return projected

        self.sweep(Y, project, forced, buffers, linear=True)
        return Y, Team(self.control_rows.comm).total(sum(squares)) ** 0.5
