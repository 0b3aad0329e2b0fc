"""Pictures of a result. They need matplotlib, but no display."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.results.pictures import budget, curves, cut, sensors, snapshots
from ptsolve.results.pictures.canvas import STILL_ENDINGS
from ptsolve.results.pictures.sections import Plane
from ptsolve.results.result import Result
from ptsolve.results.view import View


def draw(
    result: Result,
    path: Path,
    kind: str | None,
    times: Sequence[float] | None,
    plane: Plane | None,
    line: Sequence[Sequence[float]] | None,
) -> None:
    """`plane` applies in 3D; `line` holds the two ends of a cut."""
    view, ending = View(result), path.suffix.lower()
    usual = "sensors" if result.readings and not (times or plane) else "snapshots"
    kind = kind or ("animation" if ending == ".gif" else "cut" if line else usual)
    endings = (".gif",) if kind == "animation" else STILL_ENDINGS
    if ending not in endings:
        raise InputError(f"{path}: for {kind}, the ending must be {' or '.join(endings)}")
    if plane and view.dimension < 3:
        raise InputError("--slice applies to 3D results only")
    if len(times or ()) > (most := 500 if kind == "animation" else 16):
        raise InputError(f"--times: at most {most} for {kind}")
    times = times and view.checked(times)
    if kind == "snapshots":
        snapshots.draw_snapshots(view, path, times, plane)
    elif kind == "slices":
        snapshots.draw_slices(view, path, times, plane)
    elif kind == "budget":
        budget.draw_budget(view, path)
    elif kind == "animation":
        snapshots.draw_animation(view, path, times, plane)
    elif kind == "cut":
        cut.draw_cut(view, path, line)
    elif kind == "sensors":
        sensors.draw_sensors(result, path)
    else:
        curves.draw_convergence(result, path)
