"""State and control along a line in space, over all times: the paper's Figure 3."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.pictures import canvas
from ptsolve.results.sampling import View
from ptsolve.splines.inversion import locate

POINTS = 300


def _line(view: View, ends: Sequence[Sequence[float]] | None) -> tuple[Array, Array]:
    """Parameters and physical points, both (n, d). By default, along the first axis through the middle."""
    d, along = view.patch.dimension, np.linspace(0, 1, POINTS)[:, None]
    if ends is None:
        parameters = np.hstack([along, np.full((POINTS, d - 1), 0.5)])
        return parameters, view.patch.at(parameters, 0)[()].T
    if any(len(end) != d for end in ends) or ends[0] == ends[1]:
        raise InputError(f"--line: expected two different points with {d} coordinates each")
    points = (1 - along) * ends[0] + along * ends[1]
    parameters = locate(view.patch, points)
    if np.isnan(parameters).all():
        raise InputError("--line: the line lies outside the domain")
    return parameters, points


def draw_cut(view: View, path: Path, ends: Sequence[Sequence[float]] | None) -> None:
    parameters, points = _line(view, ends)
    inside = ~np.isnan(parameters[:, 0])
    position, label = points[:, 0], canvas.with_unit("x", view.unit)
    if view.patch.dimension > 1:
        position = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
        start, end = (", ".join(f"{x:.3g}" for x in point) for point in points[[0, -1]])
        label = canvas.with_unit(f"distance from ({start}) to ({end})", view.unit)
    edges = np.linspace(0, view.end_time, 65 if view.patch.dimension == 3 else 193)
    times, picture = (edges[1:] + edges[:-1]) / 2, canvas.figure(9.5, 4.4)
    row = picture.subplots(1, 2, sharey=True)
    for axes, name, colours in zip(
        row, ("state", "control"), (canvas.state_colours, canvas.control_colours), strict=True
    ):
        values = np.full((len(times), POINTS), np.nan)
        values[:, inside] = [
            getattr(view.fields, name)(t).at(np.zeros(inside.sum(), int), parameters[inside]) for t in times
        ]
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
