"""Results in other programs' formats, chosen by the ending of the output's name."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptsolve.errors import InputError
from ptsolve.results.budget import budget_rows
from ptsolve.results.exports import images, paraview
from ptsolve.results.regions import means
from ptsolve.results.result import Result
from ptsolve.results.tables import write_csv
from ptsolve.results.view import View

DEFAULT_STEPS = 32


def export(
    result: Result, path: Path, times: Sequence[float] | None, field: str, labels: str | None, budget: bool = False
) -> None:
    """Without `times`, images are written at the observed instants, and series at even steps and those."""
    view, name = View(result), path.name.lower()
    series = np.union1d(np.linspace(0, view.end_time, DEFAULT_STEPS + 1), view.instants)
    series = series[np.diff(series, prepend=-1) > 1e-9 * view.end_time].tolist()
    if (labels or budget) and not name.endswith(".csv"):
        raise InputError(f"--{'budget' if budget else 'labels'} gives a table; end the output's name with .csv")
    if name.endswith(".vtkhdf"):
        paraview.write_vtkhdf(view, path, sorted(set(view.checked(times or series))))
    elif name.endswith(".pvd"):
        paraview.write_pvd(view, path, sorted(set(view.checked(times or series))))
    elif name.endswith((".nii", ".nii.gz", ".npy", ".tif", ".tiff")):
        images.write_images(view, path, view.checked(times or view.instants or series), field)
    elif name.endswith(".csv"):
        write_csv(path, (budget_rows if budget else means)(view, view.checked(times or series), labels))
    else:
        raise InputError(f"{path}: the ending must be .vtkhdf, .pvd, .nii, .nii.gz, .tif, .npy or .csv")
