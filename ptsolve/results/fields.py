"""State, control and target at one time, as functions in space."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.spaces.forcing import Forcing
from ptsolve.spaces.model import Model
from ptsolve.spaces.protocol import Field
from ptsolve.spaces.samples import Products

Combine = Callable[[Array], Array]
"""Weights (k, time functions) → those combinations of the rows of coefficients, (k, space.size)."""


@dataclass(frozen=True, eq=False)
class Fields:
    model: Model
    state_rows: Combine
    target_rows: Combine | None
    stored_forcing: Mapping[str, Products]

    def state(self, t: float) -> Field:
        return self._snapshot(self.state_rows, t)

    def target(self, t: float) -> Field | None:
        """The free target, if that was observed."""
        return self._snapshot(self.target_rows, t) if self.target_rows else None

    def histories(self, times: Array, points: Array) -> Array:
        """The state (times, points) at points (n, d) of the domain; NaN at times outside the interval."""
        H, rows = self.model.space.evaluation(points), np.eye(self.model.time.basis.size)
        coefficients = np.vstack([self.state_rows(rows[part]) @ H.T for part in batches(len(rows), H.shape[1])])
        return np.where(self.covers(times)[:, None], self.in_time(times) @ coefficients, np.nan)

    def covers(self, times: Array) -> Array:
        return (times >= 0) & (times <= self.model.time.basis.knots[-1] * (1 + 1e-12))

    def in_time(self, times: Array) -> sp.csr_array:
        """The values (times, time functions). A time that is not covered counts as 0."""
        basis = self.model.time.basis
        return basis.collocation(np.where(self.covers(times), np.minimum(times, basis.knots[-1]), 0))

    def _snapshot(self, rows: Combine, t: float) -> Field:
        weights = self.model.time.basis.collocation(np.array([t])).toarray()
        return self.model.space.picture.state(rows(weights)[0])

    def control(self, t: float) -> Field:
        """u = M⁻¹(F − Ly), exactly as the solver defines it. It is up to 54 times too large to store."""
        space, time = self.model.space, self.model.time
        psi = time.orthonormal(np.array([t])).T
        weights = np.vstack([psi @ time.rate, psi @ time.value])
        if time.control_basis is not time.basis:  # it holds y and y′, so all other weights are round-off
            weights[:, np.setdiff1d(np.arange(time.basis.size), time.basis.local(np.array([t]))[0])] = 0
        rate, value = self.state_rows(weights)
        defect = space.control.equation().L(rate[None], value[None])
        Forcing(space.drives(), time, psi, self.stored_forcing).subtract_from(defect, slice(1))
        return space.picture.control(-space.control.solve(defect)[0])
