"""The initial state, and the values on each part of the boundary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem.boundary import REST, Boundary
from ptsolve.problem.faces import Faces
from ptsolve.problem.images import Images
from ptsolve.spaces.history import History, history
from ptsolve.spaces.samples import Products, Samples
from ptsolve.spaces.voxels.gaps import filled
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.time.basis import Time

PINNED = 1e6  # the weight that makes a least-squares fit in time pass through the scans


@dataclass(frozen=True, eq=False)
class SideValues:
    """On one part: at its prescribed `voxels`, or at its `faces`, which then lie on these voxels."""

    voxels: Array
    faces: Faces | None
    given: Formula | History
    centres: tuple[Array, ...]

    def combined(self, times: Array, weights: Array) -> Products:
        """The rows weights @ (values at the times)."""
        if isinstance(self.given, History):
            return Products(weights @ self.given.weights(times), self.given.values)
        return Samples(self.given, times, self.centres, self.voxels.shape).combined(weights)

    def at(self, t: float) -> Array:
        return self.combined(np.array([t]), np.ones((1, 1)))[:][0]

    def in_basis(self, time: Time, rows: slice) -> Products:
        """Some rows of their spline in time, which is exact at t = 0 and at the scans."""
        pinned = self.given.times if isinstance(self.given, History) else np.zeros(1)
        times = np.append(time.points, np.minimum(np.union1d(0.0, pinned), time.basis.knots[-1]))
        roots = np.full(len(times), PINNED)
        roots[: len(time.points)] = np.sqrt(time.weights / time.weights.max())
        fitter = np.linalg.pinv(roots[:, None] * time.basis.collocation(times).toarray()) * roots
        return self.combined(times, fitter[rows])


@dataclass(frozen=True, eq=False)
class Data:
    """`initial` is a formula, an image, or None if it is unknown. Nothing is evaluated before it is asked for."""

    grid: VoxelGrid
    boundary: Boundary
    initial: Formula | Array | None
    images: Images | None = None
    instants: tuple[float, ...] = ()

    @property
    def start(self) -> Array | None:
        return self._start[0]

    @property
    def values(self) -> dict[str, SideValues]:
        """For the parts that have any voxel or face, on any rank."""
        return self._values[0]

    @property
    def warnings(self) -> list[str]:
        return [*self._start[1], *self._values[1]]

    @cached_property
    def _start(self) -> tuple[Array | None, list[str]]:
        grid = self.grid
        if self.initial is None:
            return None, []
        if isinstance(self.initial, Formula):
            with grid.ranks.together():
                start = 0.0 if self.initial.is_zero else self.initial(0.0, grid.centres())
            return np.broadcast_to(start, grid.size), []
        values = grid.gathered(self.initial[None])
        centres = grid.centres() if grid.ranks.any(np.isnan(values).any()) else ()
        values, warnings = filled(values, centres, "equation.initial", "voxels", grid.ranks)
        return values[0], warnings

    @cached_property
    def _values(self) -> tuple[dict[str, SideValues], list[str]]:
        grid, values, warnings = self.grid, {}, []
        for part, (name, side) in enumerate(self.boundary.items()):
            faces = None if side.kind == "dirichlet" else open_faces(grid, part)
            voxels = grid.unknowns + np.flatnonzero(grid.owned == part) if faces is None else faces.voxels
            if not grid.ranks.any(len(voxels)):
                continue
            given, centres = side.value, grid.centres(voxels) if faces is None else grid.face_centres(faces)
            if given == "images" and self.images is None:  # in a result, whose file holds their effect
                given = Formula.of("boundary.value", 0)
            elif given == "images":
                key = "boundary.value" if name == REST else f"boundary.{name}.value"
                noun = "surface voxels" if faces is None else "voxels just outside the mask"
                scanned, more = filled(self._scanned(voxels, faces), centres, key, noun, grid.ranks)
                given = history(
                    side, self.instants, scanned, None if self.start is None else self.start[voxels], grid.ranks
                )
                warnings += more
            values[name] = SideValues(voxels, faces, given, centres)
        return values, warnings

    def _scanned(self, voxels: Array, faces: Faces | None) -> Array:
        """The images (instants, places) in the voxels, or beyond the faces."""
        assert self.images
        grid = self.grid
        if faces is None:
            return grid.gathered(self.images.values, voxels)
        positions = np.array(np.unravel_index(grid.indices[voxels], grid.shape))
        positions[faces.directions // 2, np.arange(len(faces))] += 2 * (faces.directions % 2) - 1
        clipped = np.clip(positions, 0, np.array(grid.shape)[:, None] - 1)
        return np.where((clipped == positions).all(axis=0), self.images.values[(slice(None), *clipped)], np.nan)


def open_faces(grid: VoxelGrid, part: int) -> Faces:
    """Those of a part that lie on unknown voxels."""
    return grid.faces[(grid.parts == part) & (grid.faces.voxels < grid.unknowns)]
