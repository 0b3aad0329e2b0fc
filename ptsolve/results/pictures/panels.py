"""Data, state and control on sections of the domain, with colour scales that all panels share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.extras import require
from ptsolve.readers.image_files import split_dataset
from ptsolve.results.pictures import canvas
from ptsolve.results.pictures.sections import Section
from ptsolve.results.view import View

LINE_COLOURS = {"data": "0.3", "state": "C0", "control": "C3"}
PICTURE_ENDINGS = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff")


class Panels:
    """A column of them for each of the `times` and `sections`. `values[name][column]` has an array per sheet."""

    def __init__(self, view: View, times: Sequence[float], sections: Sequence[Section]) -> None:
        self.view, self.times, self.sections = view, times, sections
        self.names = ("state", "control") if "sensors" in view.observation else ("data", "state", "control")
        columns = [
            {name: self._sampled(name, *pair) for name in self.names} for pair in zip(times, sections, strict=True)
        ]
        self.values = {name: [column[name] for column in columns] for name in self.names}
        shared = canvas.state_colours(self._arrays(*self.names[:-1]), is_measured=self._has_scans)
        # A rough start makes the control burst at t = 0, which would pale all other panels.
        later = [own for t, column in zip(times, self.values["control"], strict=True) if t > 0 for own in column]
        control = canvas.control_colours(later or self._arrays("control"))
        self.colours = {"data": shared, "state": shared, "control": control}

    def _sampled(self, name: str, t: float, section: Section) -> list[Array]:
        if name == "data":
            return [sheet.spread(self.view.data(t, sheet.places)) for sheet in section.sheets]
        field = getattr(self.view.fields, name)(t)
        return [sheet.spread(sheet.places.values(field)) for sheet in section.sheets]

    def _arrays(self, *names: str) -> list[Array]:
        return [array for name in names for column in self.values[name] for array in column]

    @property
    def _has_scans(self) -> bool:
        """On a mask, where a few bright vessels would hide the tissue."""
        return self.view.grid is not None and "images" in self.view.observation and self.view.dimension > 1

    def colour_bar(self, picture: Any, mesh: Any, name: str, **options: Any) -> None:
        picture.colorbar(mesh, extend="both" if name == "control" or self._has_scans else None, **options)

    def draw(self, axes: Any, name: str, column: int) -> Any:
        """Returns what a colour bar can be made from; None in 1D."""
        section, values, view = self.sections[column], self.values[name][column], self.view
        axes.set_xlabel(canvas.with_unit(section.labels[0], view.unit))
        if not any(np.isfinite(own).any() for own in values):
            note = "not shown" if view.is_observed(self.times[column]) else "not observed"
            axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", va="center", color="0.25")
        if view.dimension == 1:
            return self._draw_lines(axes, name, section, values)
        axes.set(ylabel=canvas.with_unit(section.labels[1], view.unit), aspect="equal")
        for sheet, own in zip(section.sheets, values, strict=True):
            if (is_unseen := sheet.inside & np.isnan(own)).any():
                grey = require("matplotlib.colors").ListedColormap([canvas.UNOBSERVED])
                axes.pcolormesh(*sheet.points, np.where(is_unseen, 0.0, np.nan), cmap=grey, rasterized=True)
            mesh = axes.pcolormesh(*sheet.points, own, rasterized=True, **self.colours[name])
        for lines, colour, width in (section.borders, "0.55", 0.4), (section.outline, "0.3", 0.5):
            axes.plot(*lines.T, color=colour, linewidth=0.6 * width if view.grid else width)
        self._mark_sensors(axes)
        if _runs_downwards(view):
            axes.invert_yaxis()
        return mesh

    def _draw_lines(self, axes: Any, name: str, section: Section, values: Sequence[Array]) -> None:
        colours = self.colours[name]
        low, high = canvas.limits(self._arrays(name)) if name == "control" else (colours["vmin"], colours["vmax"])
        for sheet, own in zip(section.sheets, values, strict=True):
            axes.plot(
                sheet.points[0], own, color=LINE_COLOURS[name], marker="." if self.view.grid else "", markersize=2
            )
        axes.set(xlim=canvas.limits([section.bounds]), ylim=(low - (high - low) / 20, high + (high - low) / 20))
        self._mark_sensors(axes)

    def _mark_sensors(self, axes: Any) -> None:
        points = np.array([*self.view.observation.get("points", {}).values()], float)
        style = {"color": "darkorange", "markersize": 4, "clip_on": False, "in_layout": False}
        if len(points) and self.view.dimension == 1:
            axes.plot(points[:, 0], np.zeros(len(points)), "^", transform=axes.get_xaxis_transform(), **style)
        elif len(points) and self.view.dimension == 2:
            axes.plot(*points.T, "o", markeredgecolor="white", markeredgewidth=0.5, **style)


def _runs_downwards(view: View) -> bool:
    """Whether y counts the rows of pictures, from the top."""
    given = view.observation.get("images") or view.result.problem["geometry"].get("mask")
    name = given[0] if isinstance(given, list) else given
    is_picture = isinstance(name, str) and PurePath(split_dataset(name)[0]).suffix.lower() in PICTURE_ENDINGS
    return is_picture and view.dimension == 2
