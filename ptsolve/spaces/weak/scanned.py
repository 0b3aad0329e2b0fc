"""Dirichlet data from the images that fill a box."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.images import voxel_centres
from ptsolve.problem.problem import Problem
from ptsolve.spaces.history import History, history
from ptsolve.spaces.patch.image_fit import filled
from ptsolve.splines.patch import SIDES, Patch
from ptsolve.splines.sides import Side


def with_scans(problem: Problem) -> Boundary:
    """The conditions, with a function in the place of each value "images"."""
    return {
        name: replace(side, value=Formula(f"boundary.{name}.value", _trace(problem, name)))
        if side.value == "images"
        else side
        for name, side in problem.boundary.items()
    }


@dataclass(frozen=True, eq=False)
class Trace:
    """A function of (t, x, …) on a side, linear between and beyond the centres of its voxels' faces, of `shape`."""

    patch: Patch
    shape: tuple[int, ...]
    history: History

    def __call__(self, *arguments: Array) -> Array:
        from scipy.ndimage import map_coordinates

        assert self.patch.edges is not None
        t, *x = arguments
        offsets = flat_rows(np.array(x)) - self.patch.control_points.reshape(-1, len(x))[0, :, None]
        places = np.linalg.solve(self.patch.edges, offsets) * np.array(self.shape)[:, None] + 0.5
        times, which = np.unique(t, return_inverse=True)
        values = np.zeros(t.size)
        for scan, weights in zip(self.history.values, self.history.weights(times).T, strict=True):
            values += weights[which.ravel()] * map_coordinates(_padded(scan.reshape(self.shape)), places, order=1)
        return values.reshape(t.shape)


def _trace(problem: Problem, name: str) -> Trace:
    assert problem.images and problem.instants
    side, images = Side(0, SIDES.index(name)), np.moveaxis(problem.images.values, SIDES.index(name) // 2 + 1, 1)
    layers = images[:, ::-1][:, :2] if side.end else images[:, :2]
    if np.isnan(layers).all():
        raise InputError(f'boundary.{name}.value: no image has a value next to this side; try geometry.kind = "mask"')
    layers = np.array([own if np.isnan(own).all() else filled(own) for own in layers], float)
    faces = np.expand_dims(1.5 * layers[:, 0] - 0.5 * layers[:, -1], side.axis + 1)
    start = None
    if isinstance(initial := problem.initial, Formula):
        centres = voxel_centres(faces.shape[1:])
        x = problem.patch.coordinates(side.grid(centres[: side.axis] + centres[side.axis + 1 :]))
        start = np.broadcast_to(initial(0.0, x), faces.shape[1:]).ravel()
    return Trace(
        problem.patch, faces.shape[1:], history(problem.boundary[name], problem.instants, flat_rows(faces), start)
    )


def _padded(scan: Array) -> Array:
    """With one more voxel at each end of each axis, on the line through the last two."""
    return np.pad(scan, 1, "reflect", reflect_type="odd")
