"""Data, state and control side by side over time: as a still picture or an animation."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.errors import InputError
from ptsolve.extras import require
from ptsolve.results.atomic import atomic
from ptsolve.results.pictures import canvas
from ptsolve.results.pictures.panels import Panels
from ptsolve.results.pictures.sections import Plane, section
from ptsolve.results.view import View

MAX_COLUMNS, FRAMES = 6, 40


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


def _when(view: View, t: float, digits: int = 4) -> str:
    return f"t = {t:.{digits}g} {view.observation.get('time_unit', '')}".strip()


def draw_snapshots(view: View, path: Path, times: Sequence[float] | None, plane: Plane | None) -> None:
    times, shown = times or default_times(view), section(view, plane)
    panels = Panels(view, times, [shown] * len(times))
    picture = canvas.figure(2.1 * len(times) + 1.5, len(panels.names) * 2.0 * shown.aspect + 1.1)
    for axes in _draw_all(picture, panels, [_when(view, t) for t in times]).flat:
        axes.label_outer()
    if shown.caption:
        picture.suptitle(f"slice: {shown.caption}")
    canvas.save(picture, path)


def draw_slices(view: View, path: Path, times: Sequence[float] | None, plane: Plane | None) -> None:
    """Three planes across each other, at one time."""
    if view.dimension < 3 or len(times or ()) > 1:
        raise InputError("--kind slices shows a 3D result at one time")
    usual = sorted(view.instants) or default_times(view)
    t = times[0] if times else usual[len(usual) // 2]
    sections = [section(view, plane if plane and plane[0] == axis else (axis, None)) for axis in range(3)]
    panels, widths = Panels(view, [t] * 3, sections), [1 / own.aspect for own in sections]
    picture = canvas.figure(2.3 * sum(widths) + 3.2, len(panels.names) * 2.4 + 1.1)
    for axes in _draw_all(picture, panels, [own.caption for own in sections], width_ratios=widths)[:-1].flat:
        axes.set(xlabel="", xticklabels=[])
    picture.suptitle(_when(view, t))
    canvas.save(picture, path)


def _draw_all(picture: Any, panels: Panels, titles: Sequence[str], **layout: Any) -> Any:
    """Returns the axes, with a row for each field."""
    grid = picture.subplots(len(panels.names), len(titles), squeeze=False, **layout)
    for row, name in zip(grid, panels.names, strict=True):
        meshes = [panels.draw(axes, name, column) for column, axes in enumerate(row)]
        if meshes[0]:
            panels.colour_bar(picture, meshes[0], name, ax=row, label=name, pad=0.01)
        else:
            row[0].set_ylabel(name)
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title)
    canvas.mark_if_unconverged(picture, panels.view.result.summary)
    return grid


def draw_animation(view: View, path: Path, times: Sequence[float] | None, plane: Plane | None) -> None:
    """Even steps in time. Data seen at instants stay on show until the next one."""
    frames, shown = list(times or np.linspace(0, view.end_time, FRAMES + 1)), section(view, plane)
    latest = [max((s for s in view.instants if s <= t + 1e-9 * view.end_time), default=t) for t in frames]
    needed = sorted({*frames, *latest})
    panels = Panels(view, needed, [shown] * len(needed))
    picture, images = canvas.figure(3.5 * len(panels.names), 2.7 * shown.aspect + 1.1), []
    row = picture.subplots(1, len(panels.names))
    surface = require("matplotlib.backends.backend_agg").FigureCanvasAgg(picture)
    from PIL import Image  # comes with matplotlib

    canvas.mark_if_unconverged(picture, view.result.summary)
    for index, t in enumerate(frames):
        for axes, name in zip(row, panels.names, strict=True):
            time = latest[index] if name == "data" else t
            axes.clear()
            mesh = panels.draw(axes, name, needed.index(time))
            axes.set_title(f"{name} at {_when(view, time, 3)}")
            if mesh and not index:
                panels.colour_bar(picture, mesh, name, ax=axes, shrink=0.8)
        surface.draw()
        picture.set_layout_engine("none")  # or the panels would jitter
        images.append(Image.fromarray(np.array(surface.buffer_rgba())[..., :3]))
    with atomic(path) as stream:
        images[0].save(stream, "GIF", save_all=True, append_images=images[1:], duration=120, loop=0)
