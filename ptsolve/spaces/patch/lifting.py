"""The coefficients that the initial state and the Dirichlet data fix."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.linalg import inv

from ptsolve.arrays import Array, on_axis
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem.images import voxel_centres
from ptsolve.problem.tables import Side
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.image_fit import filled_layers, fit_voxels
from ptsolve.spaces.patch.projection import Projection
from ptsolve.spaces.samples import Samples
from ptsolve.splines import tensor
from ptsolve.splines.basis import Basis
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.patch import SIDES


def lifting(
    space: SplineGrid, initial: Formula | Array, sides: Sequence[Side], time: Basis, rows: slice
) -> tuple[Array, list[str]]:
    """Some time rows (rows, *own shape) of a state with the right data, and warnings. `initial` may be an image."""
    dirichlet = {index: side.value for index, side in enumerate(sides) if side.kind == "dirichlet"}
    Y = blended_rows(space, dirichlet, time, rows)
    if rows.start > 0 or not len(Y):
        return Y, []
    if isinstance(initial, Formula):
        _project(initial, space, Y[0])
        return Y, _disagreements(initial, dirichlet, space, 1e-3 * space.ranks.largest(np.abs(Y[0]).max()))
    return Y, fit_image(initial, space, dirichlet, Y[0])


def blended_rows(space: SplineGrid, dirichlet: dict[int, Formula], time: Basis, rows: slice) -> Array:
    """Some time rows (rows, *own shape) that interpolate the values on the Dirichlet sides.

    Every rank interpolates on whole sides. It blends on its own layers, and on the two outer ones that bear on them.
    """
    if all(value.is_zero for value in dirichlet.values()):
        return np.zeros((rows.stop - rows.start, *space.own.shape))
    whole, own = space.whole, space.layers.own
    layers = np.unique(np.r_[0, own, whole.shape[0] - 1])
    Y, greville = np.zeros((rows.stop - rows.start, len(layers), *whole.shape[1:])), [b.greville for b in whole.bases]
    faces = {side: _on_side(value, whole, time, side, rows) for side, value in dirichlet.items()}
    faces = {side: face if side < 2 else face[:, layers] for side, face in faces.items()}
    greville[0] = greville[0][layers]
    for side, coefficients in faces.items():
        _blend_in(coefficients, space, side, greville[side // 2], Y)
    for side, coefficients in faces.items():  # where data jump at an edge, blending has disturbed them
        Y[_face(space, side)] = coefficients
    return np.ascontiguousarray(Y[:, int(own.start > 0) :][:, : space.layers.count])


def fit_image(initial: Array, space: SplineGrid, dirichlet: dict[int, Formula], y: Array) -> list[str]:
    """Set the free coefficients of y (*own shape) from an image, and return warnings."""
    image = filled_layers(initial, space.within(voxel_centres(initial.shape)[0]))
    fit_voxels(image, space, y)
    if not dirichlet:
        return []
    unconstrained = np.zeros(y.shape)
    fit_voxels(image, space.unconstrained(space.whole.bases), unconstrained)
    tolerance = 0.1 * space.ranks.largest(np.abs(image).max(initial=0))  # allow for noise
    return _disagreements(_on_slab(unconstrained, space), dirichlet, space, tolerance)


def _on_slab(y: Array, space: SplineGrid) -> Array:
    return space.state_halo.spread(y.reshape(1, -1)).reshape(space.shape)


def _on_side(value: Formula, space: SplineGrid, basis: Basis, side: int, rows: slice) -> Array:
    """Coefficients by interpolation at the Greville points, so that two sides agree along their edge."""
    grid = _greville_grid(space, side)
    samples = Samples(value, basis.greville, space.patch.coordinates(grid), [len(g) for g in grid])
    along = [np.eye(1) if k == side // 2 else interpolation(b) for k, b in enumerate(space.bases)]
    return Kronecker(along)(samples.combined(interpolation(basis)[rows])[:])


def _blend_in(coefficients: Array, space: SplineGrid, side: int, greville: Array, Y: Array) -> None:
    """Give Y these coefficients on the side, and fade the change out smoothly towards the opposite one.

    The tolerance is relative to the lifting's residual. A lifting that dropped to zero within one element
    would have a huge one, and the iteration would stop far too early.
    """
    axis, end = divmod(side, 2)
    weights = (1 - np.abs(greville - end)) ** 2
    Y += on_axis(weights, axis, space.dimension) * (coefficients - Y[_face(space, side)])


def _project(initial: Formula, space: SplineGrid, y: Array) -> None:
    """Set the free coefficients of y to the L² projection, given the fixed ones."""
    if initial.is_zero and not space.ranks.any(y.any()):
        return
    volume, projection = space.volume, Projection(space, space.volume)
    gap = -tensor.collocation(space.bases, volume.points)(_on_slab(y, space))
    with space.ranks.together():
        gap += initial(0.0, volume.coordinates)
    y[space.own.free] += projection.solve(projection.load(gap[None] * volume.root_weights))[0]


def _disagreements(
    initial: Formula | Array, dirichlet: dict[int, Formula], space: SplineGrid, tolerance: float
) -> list[str]:
    gaps = {SIDES[side]: np.nan for side in dirichlet}
    for side, value in dirichlet.items():
        grid = _greville_grid(space.whole, side)
        grid[0] = grid[0][space.within(grid[0])]
        coordinates = space.patch.coordinates(grid)
        with suppress(InputError):  # the initial formula need not be finite on the boundary
            if isinstance(initial, Formula):
                trace = initial(0.0, coordinates)
            else:
                trace = tensor.collocation(space.bases, grid)(initial)
            gaps[SIDES[side]] = np.abs(trace - value(0.0, coordinates)).max(initial=0)
    everyones = space.ranks.gathered(gaps)
    return describe_gaps({name: np.max([own[name] for own in everyones]) for name in gaps}, tolerance)


def describe_gaps(gaps: dict[str, float], tolerance: float) -> list[str]:
    """A warning about the parts of the boundary where the initial state misses the data by more than `tolerance`."""
    if not (gaps := {name: gap for name, gap in gaps.items() if gap > tolerance}):
        return []
    return [
        f"the initial state and the Dirichlet data disagree by up to {max(gaps.values()):.3g} at t = 0 on "
        f"{', '.join(gaps)}. The Dirichlet data win there, which costs accuracy near t = 0"
    ]


def _face(space: SplineGrid, side: int) -> tuple[Any, ...]:
    axis, end = divmod(side, 2)
    edge = slice(-1, None) if end else slice(1)
    return (..., *(edge if k == axis else slice(None) for k in range(space.dimension)))


def _greville_grid(space: SplineGrid, side: int) -> list[Array]:
    axis, end = divmod(side, 2)
    return [np.array([float(end)]) if k == axis else basis.greville for k, basis in enumerate(space.bases)]


def interpolation(basis: Basis) -> Array:
    """Values at the Greville points → coefficients."""
    matrix = inv(basis.collocation(basis.greville).toarray())
    return np.where(np.abs(matrix) < 1e-17, 0, matrix)
