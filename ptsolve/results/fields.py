"""State, control and target at one time, as splines in space."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.discrete.forcing import Forcing
from ptsolve.discrete.model import Model
from ptsolve.discrete.samples import Products
from ptsolve.splines import tensor
from ptsolve.splines.tensor import Bases

Combine = Callable[[Array], Array]
"""Weights (k, time functions) → those combinations of the rows of coefficients, (k, *space.shape)."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    bases: Bases
    coefficients: Array

    def at(self, parameters: Array) -> Array:
        """Values at parameters (n, d)."""
        return tensor.evaluate(self.bases, self.coefficients[None], parameters)[0]

    def on_grid(self, grid: Sequence[Array]) -> Array:
        return tensor.collocation(self.bases, grid)(self.coefficients)


@dataclass(frozen=True, eq=False)
class Fields:
    model: Model
    state_rows: Combine
    target_rows: Combine | None
    stored_forcing: Mapping[str, Products]

    def state(self, t: float) -> Snapshot:
        return self._snapshot(self.state_rows, t)

    def target(self, t: float) -> Snapshot | None:
        """The free target, if that was observed."""
        return self._snapshot(self.target_rows, t) if self.target_rows else None

    def _snapshot(self, rows: Combine, t: float) -> Snapshot:
        weights = self.model.time.basis.collocation(np.array([t])).toarray()
        return Snapshot(self.model.space.bases, rows(weights)[0])

    def control(self, t: float) -> Snapshot:
        """u = M⁻¹(F − Ly), exactly as the solver defines it. It is up to 54 times too large to store."""
        model, time = self.model, self.model.time
        psi = time.orthonormal(np.array([t])).T
        rate, value = self.state_rows(np.vstack([psi @ time.rate, psi @ time.value]))
        defect = model.operator.strong(rate[None], value[None])
        Forcing(model, psi, self.stored_forcing).subtract_from(defect, slice(1))
        return Snapshot(model.control.bases, -model.control.spline_coefficients(defect)[0])
