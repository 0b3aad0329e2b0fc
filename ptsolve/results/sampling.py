"""The grids and times at which pictures and exports look at a result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.results.result import Result
from ptsolve.splines.basis import subdivide
from ptsolve.splines.patch import SIDES


class View:
    """A result with what the drawing and exporting code needs to know about it."""

    def __init__(self, result: Result) -> None:
        self.result, self.fields, self.voxels = result, result._fields, result._header.voxels
        self.model, self.observation = self.fields.model, result.problem["observation"]
        self.picture = self.model.space.picture
        self.patch, self.end_time = self.picture.patches[0], float(self.model.time.basis.knots[-1])
        self.instants: list[float] = self.observation.get("instants", [])

    @property
    def unit(self) -> str:
        """Of length, if the images name one."""
        unit = self.voxels.placement.unit if self.voxels and self.voxels.placement else "unknown"
        return {"unknown": "", "meter": "m", "micron": "µm"}.get(unit, unit)

    def checked(self, times: Sequence[float]) -> list[float]:
        for t in times:
            if not 0 <= t <= self.end_time * (1 + 1e-12):
                raise InputError(f"--times: {t:g} lies outside the solved interval [0, {self.end_time:g}]")
        return [min(t, self.end_time) for t in times]

    def vertices(self, per_element: int, least: int, most: int) -> list[Array]:
        """A grid of parameters that includes the boundary."""
        counts = [np.clip(per_element * n, least, most) for n in self.picture.cells()]
        return [subdivide(own.breaks, n) for own, n in zip(self.patch.bases, counts, strict=True)]

    def points(self, grid: Sequence[Array]) -> Array:
        """Physical coordinates, shape (d, *grid shape)."""
        return self.patch.on_grid(grid, 0)[()]

    def is_observed(self, t: float) -> bool:
        if self.instants:
            return self._instant(t) is not None
        return any(start <= t <= end for start, end in self.observation.get("intervals", [(0, np.inf)]))

    def _instant(self, t: float) -> int | None:
        gaps = np.abs(np.array(self.instants) - t)
        return int(gaps.argmin()) if gaps.min() <= 1e-9 * self.end_time else None

    def data(self, t: float, grid: Sequence[Array]) -> Array:
        """The target on a grid, NaN where and when it is not observed, or if it was a callable."""
        shape, target = tuple(map(len, grid)), self.observation.get("target")
        values, coordinates = np.full(shape, np.nan), self.patch.coordinates(grid)
        if not self.is_observed(t):
            return values
        if self.voxels:
            axes = zip(grid, self.voxels.shape, strict=True)
            nearest = [np.minimum(xi * n, n - 1).astype(int) // self.voxels.stride for xi, n in axes]
            values[:] = self.voxels.preview[self._instant(t)][np.ix_(*nearest)]
        elif snapshot := self.fields.target(t):
            values[:] = snapshot.on_grid(grid)
        with suppress(InputError):  # a callable, or a formula that is not finite at these points
            if not self.voxels and target != "free":
                values[:] = Formula.of("target", target)(t, coordinates)
            if "region" in self.observation:
                inside = Formula.of("region", self.observation["region"])(t, coordinates)
                values = np.where(inside, values, np.nan)
        return np.where(self._near_sides(grid), values, np.nan) if "sides" in self.observation else values

    def _near_sides(self, grid: Sequence[Array]) -> Array:
        """A strip along each observed side, wide enough to see."""
        parameters = np.meshgrid(*grid, indexing="ij")
        places = [divmod(SIDES.index(name), 2) for name in self.observation["sides"]]
        return np.any([np.abs(parameters[axis] - end) < 0.04 for axis, end in places], axis=0)
