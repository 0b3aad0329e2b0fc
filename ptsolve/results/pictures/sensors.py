"""The readings beside the reconstruction, sensor by sensor."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.pictures import canvas
from ptsolve.results.result import Result

DETAILED, MOST = 8, 64  # sensors: with a panel of differences each, and at all
READING, STATE = "0.25", "tab:orange"


def draw_sensors(result: Result, path: Path) -> None:
    if (readings := result.readings) is None:
        raise InputError("--kind sensors: this result has no sensors; they come from observation.sensors")
    breaks = result._header.model.time.basis.breaks
    times = np.interp(np.linspace(0, 1, max(600, 4 * len(breaks))), np.linspace(0, 1, len(breaks)), breaks)
    states, differences = result.at_sensors(times), readings.values - result.at_sensors()
    errors = np.sqrt(np.nansum(differences**2, axis=0) / np.maximum(readings.counts, 1))
    shown = np.sort(np.argsort(-errors, kind="stable")[:MOST])
    picture, panels = _layout(len(shown))
    for i, (main, *side) in zip(shown, panels, strict=False):
        _dots(main, readings.times, readings.values[:, i], readings.gaps(i, breaks[-1]))
        main.plot(times, states[:, i], color=STATE, linewidth=1.3, label="reconstruction")
        title = f"{canvas.shortened(readings.names[i])} at {readings.place(i)}"
        main.set_title(title, loc="left", fontsize=10, parse_math=False)
        for axes in side:
            _dots(axes, readings.times, differences[:, i], readings.gaps(i, breaks[-1]))
            _noise(axes, result.problem["observation"].get("noise"))
        label = "reading − reconstruction, rms" if side else "rms"
        (main, *side)[-1].set_title(f"{label} {errors[i]:.2g}", loc="right", fontsize=9, color="0.3")
    panels[0][0].set_xlim(0, breaks[-1])
    panels[0][0].locator_params(axis="x", nbins=6)
    picture.supxlabel(canvas.with_unit("t", result.problem["observation"].get("time_unit", "")), fontsize=10)
    _legend(picture, f"the {MOST} of {len(errors):,} sensors that fit worst" if len(errors) > MOST else None)
    canvas.mark_if_unconverged(picture, result.summary)
    canvas.save(picture, path)


def _layout(count: int) -> tuple[Any, list[list[Any]]]:
    """The figure, and the panels of each sensor."""
    if count <= DETAILED:
        picture = canvas.figure(10, 0.9 + 1.55 * max(count, 1.5))
        grid = picture.subplots(count, 2, sharex=True, squeeze=False, width_ratios=[5, 3])
        for axes in grid[1:, 1]:
            axes.sharey(grid[0, 1])
        return picture, grid.tolist()
    columns = 3 if count <= 18 else 4
    picture = canvas.figure(3.9 * columns, 0.9 + 1.5 * -(-count // columns))
    panels = picture.subplots(-(-count // columns), columns, sharex=True).ravel()
    for k in range(count, len(panels)):
        panels[k].remove()
        panels[k - columns].tick_params(labelbottom=True)
    return picture, [[axes] for axes in panels[:count]]


def _dots(axes: Any, times: Array, values: Array, gaps: Array) -> None:
    count = np.count_nonzero(~np.isnan(values))
    size = float(np.clip(70 / np.sqrt(count + 1), 1.5, 7))
    axes.plot(times, values, ".", color=READING, markersize=size, label="reading", rasterized=count > 2000)
    spans = [(start, end - start) for start, end in gaps]
    if spans:
        style = {"color": canvas.UNOBSERVED, "linewidth": 0, "zorder": 0, "label": "gap"}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **style)
    axes.grid(alpha=0.3)


def _noise(axes: Any, noise: float | None) -> None:
    axes.axhline(0, color=STATE, linewidth=1.3)
    for level in (-noise, noise) if noise else ():
        axes.axhline(level, color="tab:blue", linestyle="--", linewidth=1, label="± noise")


def _legend(picture: Any, title: str | None) -> None:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in picture.axes)
    handles = {label: handle for own in pairs for handle, label in own}
    picture.legend(handles.values(), handles, loc="outside upper center", ncols=4, frameon=False, title=title)
