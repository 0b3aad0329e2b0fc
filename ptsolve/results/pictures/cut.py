"""State and control along a line in space, over all times: the paper's Figure 3."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.pictures import canvas
from ptsolve.results.places import Scattered
from ptsolve.results.view import View
from ptsolve.spaces.voxels.grid import VoxelGrid

POINTS = 300


def _line(view: View, ends: Sequence[Sequence[float]] | None) -> tuple[Scattered, Array, Array]:
    """The places on it, which of its points they are, and all those points (n, d)."""
    d, along = view.dimension, np.linspace(0, 1, POINTS)[:, None]
    if ends is None and len(view.patches) == 1 and not view.grid:
        parameters = np.hstack([along, np.full((POINTS, d - 1), 0.5)])
        points = view.patches[0].at(parameters, 0)[()].T
        return Scattered(np.zeros(POINTS, int), parameters.T, points.T), np.ones(POINTS, bool), points
    if ends is not None and (any(len(end) != d for end in ends) or ends[0] == ends[1]):
        raise InputError(f"--line: expected two different points with {d} coordinates each")
    start, end = ends or (_longest_row(view.grid) if view.grid else _across_patches(view))
    points = (1 - along) * start + along * end
    places, inside = view.located(points)
    if not inside.any():
        raise InputError("--line: the line lies outside the domain")
    return places, inside, points


def _longest_row(grid: VoxelGrid) -> Array:
    """The outer faces (2, d) of the row along the first axis that has the most voxels."""
    stride = prod(grid.shape[1:])
    counts = np.bincount(grid.mask.voxels % stride)
    longest = np.flatnonzero(counts == counts.max())
    row = grid.mask.voxels[grid.mask.voxels % stride == longest[len(longest) // 2]]
    return np.transpose(grid.mask.centres(row[[0, -1]])) + np.outer([-0.5, 0.5], grid.mask.steps[:, 0])


def _across_patches(view: View) -> Array:
    """The ends (2, d) of a line along x, through the middle of the patch that is nearest to that of the domain."""
    middles = np.array([patch.at(np.full((1, view.dimension), 0.5), 0)[()][:, 0] for patch in view.patches])
    ends = view.bounds.copy()
    ends[:, 1:] = middles[np.linalg.norm((middles - view.bounds.mean(axis=0))[:, 1:], axis=1).argmin(), 1:]
    return ends


def draw_cut(view: View, path: Path, ends: Sequence[Sequence[float]] | None) -> None:
    places, inside, points = _line(view, ends)
    position, label = points[:, 0], canvas.with_unit("x", view.unit)
    if view.dimension > 1:
        position = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
        start, end = (", ".join(f"{x:.3g}" for x in point) for point in points[[0, -1]])
        label = canvas.with_unit(f"distance from ({start}) to ({end})", view.unit)
    edges = np.linspace(0, view.end_time, 65 if view.dimension == 3 else 193)
    times, picture = (edges[1:] + edges[:-1]) / 2, canvas.figure(9.5, 4.4)
    row = picture.subplots(1, 2, sharey=True)
    for axes, name, colours in zip(
        row, ("state", "control"), (canvas.state_colours, canvas.control_colours), strict=True
    ):
        values = np.full((len(times), POINTS), np.nan)
        values[:, inside] = [places.values(getattr(view.fields, name)(t)) for t in times]
        mesh = axes.pcolormesh(position, times, values, shading="nearest", rasterized=True, **colours([values]))
        picture.colorbar(mesh, ax=axes, extend="both" if name == "control" else None)
        axes.set(title=name, xlabel=label)
        marks = {"transform": axes.get_yaxis_transform(), "color": "darkorange", "clip_on": False, "in_layout": False}
        for interval in view.observation.get("intervals", []):
            axes.plot([0, 0], interval, linewidth=5, solid_capstyle="butt", **marks)
        axes.plot([0] * len(view.instants), view.instants, ">", **marks)
        axes.set_ylim(0, view.end_time)
    row[0].set_ylabel("t (observed times in orange)" if view.instants or "intervals" in view.observation else "t")
    canvas.mark_if_unconverged(picture, view.result.summary)
    canvas.save(picture, path)
