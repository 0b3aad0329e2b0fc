"""The tracer budget over time, region by region."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ptsolve.results.budget import SIGNS, budget
from ptsolve.results.pictures import canvas
from ptsolve.results.view import View

MOST, COLUMNS = 12, 3
LEGEND = {
    "entered": "entered through the surface",
    "received": "received from other regions",
    "cleared": "cleared",
    "supplied": "supplied by the source",
    "explained": "explained by the control",
}


def draw_budget(view: View, path: Path) -> None:
    """Gains point up and losses down, so the coloured curves add up to the change of the black one."""
    times = np.union1d(np.linspace(0, view.end_time, 65), view.checked(view.instants))
    groups, terms = budget(view, times.tolist())
    shown = np.sort(np.argsort(-groups.counts, kind="stable")[:MOST])
    rows, columns = -(-len(shown) // COLUMNS), min(len(shown), COLUMNS)
    picture = canvas.figure(max(7.0, 4.2 * columns), 2.9 * rows + 0.9)
    for place, k in enumerate(shown, 1):
        axes = picture.add_subplot(rows, columns, place)
        visits = np.flatnonzero(np.isin(times, view.instants)).tolist()
        axes.plot(times, terms["amount"][:, k], "ko-" if visits else "k", markevery=visits, ms=4, label="amount")
        for colour, (name, sign) in enumerate(SIGNS.items()):
            if terms[name].any():
                axes.plot(times, sign * terms[name][:, k], f"C{colour}", label=LEGEND[name])
        axes.set_title(canvas.shortened(str(groups.names[k])), parse_math=False)
        axes.set(xlabel=canvas.with_unit("t", view.observation.get("time_unit", "")), xlim=(0, view.end_time))
        axes.grid(alpha=0.3)
    picture.supylabel(f"signal × {view.unit or 'length'}{['', '²', '³'][view.dimension - 1]}", fontsize=10)
    title = f"the {MOST} largest of {len(groups.names):,} regions" if len(groups.names) > MOST else None
    picture.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False, title=title)
    canvas.mark_if_unconverged(picture, view.result.summary)
    canvas.save(picture, path)
