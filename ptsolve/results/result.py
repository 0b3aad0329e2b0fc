"""A result as users see it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.sensors import Readings
from ptsolve.results import hdf5
from ptsolve.results.fields import Fields
from ptsolve.results.header import Header
from ptsolve.spaces.protocol import Field


class Result:
    """The state and control of a solved problem, from `load` or `solve`."""

    def __init__(self, header: Header, fields: Fields) -> None:
        self._header, self._fields = header, fields

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints. A result that is only a last iterate has summary["converged"] false."""
        return self._header.summary

    @property
    def problem(self) -> dict[str, Any]:
        """The tables of the problem as solved, with defaults filled in."""
        return self._header.problem

    @property
    def residuals(self) -> Array:
        """The relative residual before the first iteration and after each one."""
        return self._header.residuals

    @property
    def versions(self) -> dict[str, str]:
        return self._header.versions

    @property
    def readings(self) -> Readings | None:
        """What the sensors read: `names`, `points` (sensors, d), `times`, and `values` (times, sensors) or NaN."""
        return self._header.readings

    def at_sensors(self, times: ArrayLike | None = None) -> Array:
        """y at the sensors, (times, sensors): by default at the times of the readings; NaN outside [0, end_time]."""
        if self.readings is None:
            raise InputError("this result has no sensors; they come from observation.sensors")
        t = self.readings.times if times is None else np.ravel(np.asarray(times, float))
        return self._histories(t, self.readings.points)

    def state(self, t: float, points: ArrayLike) -> Array:
        """y at time t and physical points (n, d) → (n,); NaN outside the domain or [0, end_time]."""
        return self._evaluate(self._fields.state, t, points)

    def control(self, t: float, points: ArrayLike) -> Array:
        """u, like `state`. Where it jumps in time, this is the value just after t."""
        return self._evaluate(self._fields.control, t, points)

    def _histories(self, times: Array, points: Array) -> Array:
        return self._fields.histories(times, points)

    def _points(self, t: float, points: ArrayLike) -> Array:
        """Those of a query, as (n, d)."""
        x, d = np.asarray(points, float), self._header.model.space.picture.patches[0].dimension
        if x.ndim == 1 and (d == 1 or len(x) in (0, d)):
            x = x.reshape(-1, d)
        if x.ndim != 2 or x.shape[1] != d:
            raise InputError(f"points must have shape (n, {d}), not {x.shape}")
        if np.ndim(t):
            raise InputError("t must be one number")
        return x

    def _evaluate(self, field: Callable[[float], Field], t: float, points: ArrayLike) -> Array:
        picture, end_time = self._header.model.space.picture, self._header.model.time.basis.knots[-1]
        x = self._points(t, points)
        values = np.full(len(x), np.nan)
        if -1e-12 <= t / end_time <= 1 + 1e-12:
            snapshot, (patches, parameters) = field(float(np.clip(t, 0, end_time))), picture.locate(x)
            inside = patches >= 0
            values[inside] = snapshot.at(patches[inside], parameters[inside])
        return values


def load(path: str | Path) -> Result:
    """Open a result file. A large one stays open, and is read as queries need it. This needs neither MPI nor PETSc."""
    return Result(*hdf5.read(Path(path)))
