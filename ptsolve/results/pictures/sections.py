"""What one panel shows of the domain: all of a line or a surface, or a slice through a volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.places import InVoxels, Places
from ptsolve.results.view import View
from ptsolve.spaces.voxels.grid import OUTSIDE, VoxelGrid
from ptsolve.splines.sides import Side

Plane = tuple[int, float | None]
"""An axis, and a fraction of the domain's extent along it. None stands for the middle, or a mask's fullest slice."""

PIXELS = 160  # along the longer edge of a slice through several patches


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells, of which those `inside` have the `places`. `points` are corners (2, m + 1, n + 1), or centres (1, m)."""

    points: Array
    inside: Array
    places: Places

    def spread(self, values: Array) -> Array:
        """From the places to the cells, with NaN outside."""
        cells = np.full(self.inside.shape, np.nan)
        cells[self.inside] = values.ravel()
        return cells


@dataclass(frozen=True, eq=False)
class Section:
    """`outline` and `borders`, which part the regions, are points (k, 2) on lines, with NaN between lines."""

    sheets: Sequence[Sheet]
    labels: Sequence[str]
    caption: str = ""
    outline: Array = field(default_factory=lambda: _joined([]))
    borders: Array = field(default_factory=lambda: _joined([]))

    @property
    def bounds(self) -> Array:
        """The least and the greatest along each axis of the panel, (axes, 2)."""
        points = np.hstack([sheet.points.reshape(len(self.labels), -1) for sheet in self.sheets])
        return np.array([points.min(axis=1), points.max(axis=1)]).T

    @property
    def aspect(self) -> float:
        """Height over width."""
        extent = np.ptp(self.bounds, axis=1)
        return 0.75 if len(extent) == 1 else float(np.clip(extent[1] / extent[0], 0.35, 1.8))


def section(view: View, plane: Plane | None) -> Section:
    if view.grid:
        return _of_voxels(view, view.grid, plane)
    if view.dimension < 3:
        return _of_all_patches(view)
    axis, fraction = plane or (_thinnest_axis(view), None)
    cut = _through_patches if len(view.patches) > 1 else _through_one_patch
    return cut(view, axis, 0.5 if fraction is None else fraction)


def _thinnest_axis(view: View) -> int:
    return int(np.argmin(view.voxels.shape)) if view.voxels and min(view.voxels.shape) < 4 else 2


def _cells(view: View, patch: int) -> tuple[list[Array], list[Array]]:
    """The parameters of the corners and of the centres."""
    corners = view.vertices(*((8, 400, 4000) if view.dimension == 1 else (3, 96, 300)), patch)
    if view.voxels:  # whole cells per voxel, so that the voxels come out equal
        corners = [np.linspace(0, 1, n * -(-96 // n) + 1) for n in view.voxels.shape]
    return corners, [(points[1:] + points[:-1]) / 2 for points in corners]


def _of_all_patches(view: View) -> Section:
    sheets, regions = [], view.regions[1]
    for patch in range(len(view.patches)):
        corners, centres = _cells(view, patch)
        points, places = view.points(corners if view.dimension == 2 else centres, patch), view.on_grid(centres, patch)
        sheets.append(Sheet(points, np.ones(places.shape, bool), places))
    if view.dimension == 1:
        return Section(sheets, ["x"])

    def lines(sides: Sequence[Side]) -> Array:
        return _joined([side.of(np.moveaxis(sheets[side.patch].points, 0, -1)) for side in sides])

    borders = [first for first, second, *_ in view.domain.interfaces if regions[first.patch] != regions[second.patch]]
    return Section(sheets, ["x", "y"], "", lines(view.domain.outer), lines(borders))


def _through_one_patch(view: View, axis: int, fraction: float) -> Section:
    """In world coordinates if one of them is constant on the slice, else by lengths along its axes."""
    corners, centres = _cells(view, 0)
    corners[axis] = centres[axis] = np.array([fraction])
    points = view.points(corners).squeeze(axis + 1)
    extent = np.ptp(points.reshape(3, -1), axis=1)
    if extent.min() <= 1e-6 * extent.max():
        points, labels, caption = _without(int(extent.argmin()), points, view.unit)
    else:
        labels, caption = [f"along axis {k + 1}" for k in range(3) if k != axis], f"axis {axis + 1} at {fraction:.0%}"
        steps = [np.linalg.norm(np.diff(points, axis=k + 1), axis=0).mean(axis=1 - k) for k in (0, 1)]
        points = np.array(np.meshgrid(*(np.r_[0, np.cumsum(step)] for step in steps), indexing="ij"))
    regions = np.zeros(np.subtract(points.shape[1:], 1), int)
    return _of_one_sheet(points, regions, view.on_grid(centres), labels, caption)


def _through_patches(view: View, axis: int, fraction: float) -> Section:
    """The patches share no axes, so this is a plane of constant x, y or z."""
    (low, high), along = view.bounds, [k for k in range(3) if k != axis]
    counts = np.ceil(PIXELS * (high - low) / (high - low)[along].max()).astype(int).clip(40)
    corners = [np.linspace(low[k], high[k], counts[k] + 1) for k in range(3)]
    centres = [(x[1:] + x[:-1]) / 2 for x in corners]
    corners[axis] = centres[axis] = low[[axis]] + fraction * (high - low)[axis]
    points, middles = (np.array(np.meshgrid(*x, indexing="ij")).squeeze(axis + 1) for x in (corners, centres))
    places, inside = view.located(middles.reshape(3, -1).T)
    regions = np.full(middles.shape[1:], OUTSIDE)
    regions.ravel()[inside] = view.regions[1][places.owner]
    points, labels, caption = _without(axis, points, view.unit)
    return _of_one_sheet(points, regions, places, labels, caption)


def _without(normal: int, points: Array, unit: str) -> tuple[Array, list[str], str]:
    """Points (3, …) without the coordinate that is constant, the labels of the others, and a caption."""
    labels, level = list("xyz"), points[normal].mean()
    caption = f"{labels.pop(normal)} = {level * (abs(level) > 1e-9 * np.ptp(points)) + 0.0:.4g} {unit}".strip()
    return np.delete(points, normal, axis=0), labels, caption


def _of_voxels(view: View, grid: VoxelGrid, plane: Plane | None) -> Section:
    """Cropped to the domain. The panel's axes are the nearest to the world's, however the image is stored."""
    positions, d = np.array(np.unravel_index(grid.indices, grid.shape)), grid.dimension
    corners = [np.arange(own.min(), own.max() + 2.0) for own in positions]
    if d == 3:
        axis, fraction = plane or (_axial(grid, np.ptp(positions, axis=1) + 1), None)
        index = _slice_index(positions[axis], grid.unknowns, fraction)
        corners[axis] = np.array([index + 0.5])
    cells = np.meshgrid(*(x[: max(1, len(x) - 1)].astype(int) for x in corners), indexing="ij")
    numbers = grid.number(np.array(cells))
    lattice = np.array(np.meshgrid(*([corners[0][:-1] + 0.5] if d == 1 else corners), indexing="ij"))
    points = (lattice.T @ grid.mask.steps.T + grid.mask.patch.control_points[(0,) * d]).T
    places, labels, caption = InVoxels(grid, numbers[numbers != OUTSIDE]), list("xy"[:d]), ""
    if d == 1:
        return Section([Sheet(points, numbers != OUTSIDE, places)], labels)
    if d == 3:
        numbers, name = numbers.squeeze(axis), f"axis {axis + 1} at voxel {index}"
        points, labels, caption = _in_plane(points.squeeze(axis + 1), view.unit, name)
    regions = np.where(numbers == OUTSIDE, OUTSIDE, grid.regions[numbers].astype(int))
    return _of_one_sheet(points, regions, places, labels, caption)


def _axial(grid: VoxelGrid, spans: Array) -> int:
    """The axis that is nearest to z, or that across a thin slab."""
    steps = grid.mask.steps
    return int(spans.argmin() if spans.min() < 4 else np.abs(steps[2] / np.linalg.norm(steps, axis=0)).argmax())


def _slice_index(positions: Array, unknowns: int, fraction: float | None) -> int:
    """The fullest slice goes by the voxels that are not prescribed, so that it never runs along a surface."""
    low, high = positions.min(), positions.max()
    if fraction is not None:
        return int(min(high, low + fraction * (high + 1 - low)))
    counts = np.bincount(positions[:unknowns])
    fullest = np.flatnonzero(counts >= 0.95 * counts.max())
    return int(fullest[len(fullest) // 2])


def _in_plane(points: Array, unit: str, name: str) -> tuple[Array, list[str], str]:
    """Like `_without`, for the corners (3, m, n) on any plane. An oblique one is seen along its normal."""
    normal = np.cross(points[:, -1, 0] - points[:, 0, 0], points[:, 0, -1] - points[:, 0, 0])
    normal /= np.linalg.norm(normal)
    nearest = int(np.abs(normal).argmax())
    flat, labels, caption = _without(nearest, points, unit)
    if abs(normal[nearest]) > 1 - 1e-10:
        return flat, labels, caption
    frame, R = np.linalg.qr(np.column_stack([normal, np.delete(np.eye(3), nearest, axis=1)]))
    frame = (frame * np.sign(np.diag(R)))[:, 1:]
    return np.tensordot(frame.T, points, 1), [f"towards {label}" for label in labels], name


def _of_one_sheet(points: Array, regions: Array, places: Places, labels: Sequence[str], caption: str) -> Section:
    """The lines run between the cells whose `regions` (m, n) differ."""
    if (regions == OUTSIDE).all():
        raise InputError(f"--slice: the plane ({caption}) misses the domain; choose another fraction")
    padded, corners = np.pad(regions, 1, constant_values=OUTSIDE), np.moveaxis(points, 0, -1)
    outline: list[Array] = []
    borders: list[Array] = []
    for cells, ends in (padded, corners), (padded.T, corners.swapaxes(0, 1)):
        before, after, edges = cells[:-1, 1:-1], cells[1:, 1:-1], np.stack([ends[:, :-1], ends[:, 1:]], axis=2)
        is_outer = (before == OUTSIDE) != (after == OUTSIDE)
        outline += list(edges[is_outer])
        borders += list(edges[(before != after) & ~is_outer])
    return Section([Sheet(points, regions != OUTSIDE, places)], labels, caption, _joined(outline), _joined(borders))


def _joined(lines: Sequence[Array]) -> Array:
    gap = np.full((1, 2), np.nan)
    return np.vstack([gap, *(piece for line in lines for piece in (line, gap))])
