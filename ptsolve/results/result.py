"""A result as users see it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results import hdf5
from ptsolve.results.fields import Combine, Fields, Snapshot
from ptsolve.results.record import Record
from ptsolve.splines.inversion import locate


class Result:
    """The state and control of a solved problem, from `load` or `solve`."""

    def __init__(self, record: Record, fields: Fields) -> None:
        self._record, self._fields = record, fields

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints. A result that is only a last iterate has summary["converged"] false."""
        return self._record.summary

    @property
    def problem(self) -> dict[str, Any]:
        """The tables of the problem as solved, with defaults filled in."""
        return self._record.problem

    @property
    def residuals(self) -> Array:
        """The relative residual before the first iteration and after each one."""
        return self._record.residuals

    @property
    def versions(self) -> dict[str, str]:
        return self._record.versions

    def state(self, t: float, points: ArrayLike) -> Array:
        """y at time t and physical points (n, d) → (n,); NaN outside the domain or [0, end_time]."""
        return self._evaluate(self._fields.state, t, points)

    def control(self, t: float, points: ArrayLike) -> Array:
        """u, like `state`. Where it jumps in time, this is the value just after t."""
        return self._evaluate(self._fields.control, t, points)

    def _evaluate(self, field: Callable[[float], Snapshot], t: float, points: ArrayLike) -> Array:
        patch, end_time = self._record.model.space.patch, self._record.model.time.basis.knots[-1]
        x = np.asarray(points, float)
        if x.ndim == 1 and (patch.dimension == 1 or len(x) in (0, patch.dimension)):
            x = x.reshape(-1, patch.dimension)
        if x.ndim != 2 or x.shape[1] != patch.dimension:
            raise InputError(f"points must have shape (n, {patch.dimension}), not {x.shape}")
        if np.ndim(t):
            raise InputError("t must be one number")
        values = np.full(len(x), np.nan)
        if -1e-12 <= t / end_time <= 1 + 1e-12:
            snapshot, parameters = field(float(np.clip(t, 0, end_time))), locate(patch, x)
            inside = ~np.isnan(parameters[:, 0])
            values[inside] = snapshot.at(parameters[inside])
        return values


def load(path: str | Path) -> Result:
    """Read a result file into memory. This needs neither MPI nor PETSc."""

    def rows(coefficients: Array) -> Combine:
        def combine(weights: Array) -> Array:
            used = np.flatnonzero(weights.any(axis=0))
            return np.tensordot(weights[:, used], coefficients[used], 1)

        return combine

    with hdf5.opened(Path(path)) as file:
        record, state = hdf5.read_record(file), rows(file["state/coefficients"][:])
        target = rows(file["target/coefficients"][:]) if "target" in file else None
        return Result(record, Fields(record.model, state, target, hdf5.read_forcing(file)))
