"""Data, state and control side by side over time: as a still picture or an animation."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.extras import require
from ptsolve.results.atomic import atomic
from ptsolve.results.pictures import canvas
from ptsolve.results.sampling import View

NAMES = ("data", "state", "control")
MAX_COLUMNS, FRAMES = 6, 40


class Panels:
    """The three fields at some times, at the centres of the cells of a line, a surface or a slice."""

    def __init__(self, view: View, times: Sequence[float], plane: tuple[int, float] | None) -> None:
        self.view, self.times, d = view, times, view.patch.dimension
        corners = view.vertices(*((8, 400, 4000) if d == 1 else (3, 96, 300)))
        if view.voxels:  # whole cells per voxel, so that the voxels come out equal
            corners = [np.linspace(0, 1, n * -(-96 // n) + 1) for n in view.voxels.shape]
        centres, self.caption = [(points[1:] + points[:-1]) / 2 for points in corners], ""
        if d == 3:
            axis, position = plane or (self._thinnest_axis(), 0.5)
            corners[axis] = centres[axis] = np.array([position])
        self.points = view.points(centres) if d == 1 else view.points(corners).squeeze()
        self.labels = list("xyz"[:d])
        if d == 3:
            self._flatten(corners, axis)
        self.values = {
            "data": [view.data(t, centres).squeeze() for t in times],
            "state": [view.fields.state(t).on_grid(centres).squeeze() for t in times],
            "control": [view.fields.control(t).on_grid(centres).squeeze() for t in times],
        }
        shared = canvas.state_colours(self.values["data"] + self.values["state"])
        self.colours = {"data": shared, "state": shared, "control": canvas.control_colours(self.values["control"])}

    def _thinnest_axis(self) -> int:
        voxels = self.view.voxels
        return int(np.argmin(voxels.shape)) if voxels and min(voxels.shape) < 4 else 2

    def _flatten(self, corners: Sequence[Array], axis: int) -> None:
        """Show a slice in world coordinates if one of them is constant on it, else by lengths along its axes."""
        extent = np.ptp(self.points.reshape(3, -1), axis=1)
        if extent.min() <= 1e-6 * extent.max():
            normal = int(extent.argmin())
            self.caption = f"{self.labels.pop(normal)} = {self.points[normal].mean():.4g} {self.view.unit}"
            self.points = np.delete(self.points, normal, axis=0)
        else:
            self.caption = f"axis {axis + 1} at {corners[axis][0]:.0%}"
            self.labels = [f"along axis {k + 1}" for k in range(3) if k != axis]
            steps = [np.linalg.norm(np.diff(self.points, axis=k + 1), axis=0).mean(axis=1 - k) for k in (0, 1)]
            self.points = np.array(np.meshgrid(*(np.r_[0, np.cumsum(step)] for step in steps), indexing="ij"))

    @property
    def aspect(self) -> float:
        """Height over width of one panel."""
        extent = np.ptp(self.points.reshape(len(self.points), -1), axis=1)
        return 0.75 if len(extent) == 1 else float(np.clip(extent[1] / extent[0], 0.35, 1.8))

    def draw(self, axes: Any, name: str, index: int) -> Any:
        """Returns what a colour bar can be made from; None in 1D."""
        values, colours = self.values[name][index], self.colours[name]
        axes.set_xlabel(canvas.with_unit(self.labels[0], self.view.unit))
        if not np.isfinite(values).any():
            note = "not shown" if self.view.is_observed(self.times[index]) else "not observed"
            axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", va="center", color="0.4")
        if values.ndim == 1:
            low, high = canvas.limits(self.values[name]) if name == "control" else (colours["vmin"], colours["vmax"])
            axes.plot(self.points[0], values, color=dict(zip(NAMES, ("0.3", "C0", "C3"), strict=True))[name])
            axes.set(xlim=canvas.limits([self.points[0]]), ylim=(low - (high - low) / 20, high + (high - low) / 20))
            return None
        axes.set(ylabel=canvas.with_unit(self.labels[1], self.view.unit), aspect="equal")
        for edge in (self.points[:, 0], self.points[:, -1], self.points[:, :, 0], self.points[:, :, -1]):
            axes.plot(*edge, color="0.3", linewidth=0.5)
        return axes.pcolormesh(*self.points, values, rasterized=True, **colours)


def default_times(view: View) -> list[float]:
    """Observed times where there are any, filled up with times in the longest gaps."""
    times = view.instants or [(start + end) / 2 for start, end in view.observation.get("intervals", [])]
    times = sorted(times or np.linspace(0, view.end_time, 5))
    times = [times[i] for i in np.unique(np.linspace(0, len(times) - 1, MAX_COLUMNS).round().astype(int))]
    while len(times) < 5:
        ends = np.r_[0, times, view.end_time]
        gap = np.diff(ends).argmax()
        times = sorted([*times, (ends[gap] + ends[gap + 1]) / 2])
    return times


def draw_snapshots(view: View, path: Path, times: Sequence[float] | None, plane: tuple[int, float] | None) -> None:
    panels = Panels(view, times or default_times(view), plane)
    count = len(panels.times)
    picture = canvas.figure(2.1 * count + 1.5, 3 * 2.0 * panels.aspect + 1.1)
    grid = picture.subplots(3, count, squeeze=False)
    for row, name in zip(grid, NAMES, strict=True):
        for index, axes in enumerate(row):
            mesh = panels.draw(axes, name, index)
            axes.label_outer()
        if mesh:
            picture.colorbar(mesh, ax=row, label=name, pad=0.01, extend="both" if name == "control" else None)
        else:
            row[0].set_ylabel(name)
    for axes, t in zip(grid[0], panels.times, strict=True):
        axes.set_title(f"t = {t:.4g}")
    if panels.caption:
        picture.suptitle(f"slice: {panels.caption}")
    canvas.mark_if_unconverged(picture, view.result.summary)
    canvas.save(picture, path)


def draw_animation(view: View, path: Path, times: Sequence[float] | None, plane: tuple[int, float] | None) -> None:
    """Even steps in time. Data seen at instants stay on show until the next one."""
    frames = list(times or np.linspace(0, view.end_time, FRAMES + 1))
    panels = Panels(view, [*frames, *view.instants], plane)
    picture, images = canvas.figure(10.5, 2.7 * panels.aspect + 1.1), []
    row, surface = picture.subplots(1, 3), require("matplotlib.backends.backend_agg").FigureCanvasAgg(picture)
    from PIL import Image  # comes with matplotlib

    canvas.mark_if_unconverged(picture, view.result.summary)
    for index, t in enumerate(frames):
        seen = [(s, len(frames) + k) for k, s in enumerate(view.instants) if s <= t + 1e-9 * view.end_time]
        for axes, name in zip(row, NAMES, strict=True):
            time, shown = max(seen) if seen and name == "data" else (t, index)
            axes.clear()
            mesh = panels.draw(axes, name, shown)
            axes.set_title(f"{name} at t = {time:.3g}")
            if mesh and not index:
                picture.colorbar(mesh, ax=axes, shrink=0.8)
        surface.draw()
        picture.set_layout_engine("none")  # or the panels would jitter
        images.append(Image.fromarray(np.array(surface.buffer_rgba())[..., :3]))
    with atomic(path) as stream:
        images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=120, loop=0)
