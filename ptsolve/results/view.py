"""What pictures and exports know of a result: its domain, its regions, and its data."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.readers.image_files import Placement
from ptsolve.results.places import InVoxels, OnGrid, Places, Scattered
from ptsolve.results.result import Result
from ptsolve.spaces.voxels.picture import VoxelPicture
from ptsolve.splines.basis import subdivide
from ptsolve.splines.domain import Domain
from ptsolve.splines.sides import Side


class View:
    """`grid` is that of a domain of voxels; its one patch is then what the whole image fills."""

    def __init__(self, result: Result) -> None:
        self.result, self.fields, self.voxels = result, result._fields, result._header.voxels
        self.model, self.observation = self.fields.model, result.problem["observation"]
        self.picture = self.model.space.picture
        self.grid = self.picture.grid if isinstance(self.picture, VoxelPicture) else None
        self.patches, self.end_time = self.picture.patches, float(self.model.time.basis.knots[-1])
        self.dimension = self.patches[0].dimension
        self.domain: Domain = getattr(self.model.space.layout, "domain", None) or Domain(tuple(self.patches))
        self.instants: list[float] = self.observation.get("instants", [])

    @property
    def placement(self) -> Placement | None:
        """The input's. A size given for the box overrules a mere pixel size."""
        placement = self.voxels.placement if self.voxels else None
        return placement if placement and (placement.is_world or not self._is_resized) else None

    @property
    def _is_resized(self) -> bool:
        return "size" in self.result.problem["geometry"]

    @property
    def unit(self) -> str:
        """Of length, if the images name one."""
        unit = self.placement.unit if self.placement and not self._is_resized else "unknown"
        return {"unknown": "", "meter": "m", "micron": "µm"}.get(unit, unit)

    @cached_property
    def regions(self) -> tuple[list[str], Array]:
        """Their names, and the place among them of each voxel or patch."""
        if self.grid:
            return list(self.grid.mask.regions), self.grid.regions.astype(int)
        given = self.result.problem["geometry"].get("regions") or {str(k): [k] for k in range(len(self.patches))}
        owners = {patch: place for place, members in enumerate(given.values()) for patch in members}
        return list(given), np.array([owners[patch] for patch in sorted(owners)])

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest coordinates of the patches, (2, d)."""
        grids = [[subdivide(basis.breaks, 32) for basis in patch.bases] for patch in self.patches]
        points = np.hstack([self.points(grid, k).reshape(self.dimension, -1) for k, grid in enumerate(grids)])
        return np.array([points.min(axis=1), points.max(axis=1)])

    def checked(self, times: Sequence[float]) -> list[float]:
        for t in times:
            if not 0 <= t <= self.end_time * (1 + 1e-12):
                raise InputError(f"--times: {t:g} lies outside the solved interval [0, {self.end_time:g}]")
        return [min(t, self.end_time) for t in times]

    def vertices(self, per_element: int, least: int, most: int, patch: int = 0) -> list[Array]:
        """A grid of parameters that includes the boundary. With more patches, each has fewer than the `least` cells."""
        least = max(4, round(least / len(self.patches) ** (0.5 / self.dimension)))
        counts = [np.clip(per_element * n, least, most) for n in self.picture.cells(patch)]
        return [subdivide(own.breaks, n) for own, n in zip(self.patches[patch].bases, counts, strict=True)]

    def points(self, grid: Sequence[Array], patch: int = 0) -> Array:
        """Physical coordinates, shape (d, *grid shape)."""
        return self.patches[patch].on_grid(grid, 0)[()]

    def on_grid(self, grid: Sequence[Array], patch: int = 0) -> OnGrid:
        return OnGrid(self.patches[patch], patch, grid)

    def located(self, points: Array) -> tuple[Scattered, Array]:
        """Those of the points (n, d) that lie in the domain, and which they are."""
        owner, parameters = self.picture.locate(points)
        inside = owner >= 0
        return Scattered(owner[inside], parameters[inside].T, points[inside].T), inside

    def is_observed(self, t: float) -> bool:
        if self.instants:
            return self._instant(t) is not None
        return any(start <= t <= end for start, end in self.observation.get("intervals", [(0, np.inf)]))

    def _instant(self, t: float) -> int | None:
        gaps = np.abs(np.array(self.instants) - t)
        return int(gaps.argmin()) if gaps.min() <= 1e-9 * self.end_time else None

    def data(self, t: float, places: Places) -> Array:
        """The target, NaN where and when it is not observed, or if it was a callable."""
        values, target = np.full(places.shape, np.nan), self.observation.get("target")
        if not self.is_observed(t):
            return values
        if self.voxels and self.voxels.preview is not None:
            values[:] = self._scanned(self.voxels.preview[self._instant(t)], places)
        elif snapshot := self.fields.target(t):
            values[:] = places.values(snapshot)
        with suppress(InputError):  # a callable, or a formula that is not finite at these points
            if target not in (None, "free"):
                values[:] = Formula.of("target", target)(t, tuple(places.coordinates))
            if "region" in self.observation:
                inside = Formula.of("region", self.observation["region"])(t, tuple(places.coordinates))
                values = np.where(inside, values, np.nan)
        if (sides := self.result._header.sides) and not isinstance(places, InVoxels):
            values[~sum((self._near(side, places) for side in sides), np.zeros(places.shape, bool))] = np.nan
        return values

    def _scanned(self, image: Array, places: Places) -> Array:
        if isinstance(places, InVoxels):
            return image[places.numbers]
        assert self.voxels
        axes = zip(places.parameters, self.voxels.shape, strict=True)
        return image[tuple(np.minimum(xi * n, n - 1).astype(int) // self.voxels.stride for xi, n in axes)]

    def _near(self, side: Side, places: OnGrid | Scattered) -> Array:
        """A strip along the side, wide enough to see."""
        steps = np.diff(self.patches[side.patch].control_points, axis=side.axis)
        depth = np.linalg.norm(steps, axis=-1).sum(axis=side.axis).mean()
        width = np.clip(0.025 * np.ptp(self.bounds, axis=0).max() / depth, 0.04, 0.4)
        return (places.owner == side.patch) & (np.abs(places.parameters[side.axis] - side.end) < width)
