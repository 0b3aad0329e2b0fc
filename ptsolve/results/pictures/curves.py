"""The convergence history, and the L-curve of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.results.pictures import canvas
from ptsolve.results.result import Result


def draw_convergence(result: Result, path: Path) -> None:
    picture, summary = canvas.figure(6, 4), result.summary
    axes = picture.subplots()
    axes.semilogy(np.maximum(result.residuals, 1e-18), ".-", label="MINRES")
    if summary["residual"]:
        axes.plot(summary["iterations"], summary["residual"], "o", fillstyle="none", label="recomputed")
    axes.axhline(result.problem["solver"]["rtol"], color="0.5", linestyle="--", label="tolerance")
    title = f"{summary['formulation']} formulation, {summary['blocks']} blocks"
    axes.set(xlabel="iteration", ylabel="relative preconditioned residual", title=title)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(alpha=0.3)
    axes.legend()
    canvas.mark_if_unconverged(picture, summary)
    canvas.save(picture, path)


def draw_l_curve(runs: Sequence[Mapping[str, Any]], alpha: str, path: Path) -> None:
    """One curve over the key `alpha` for each combination of the other keys; converged runs only."""
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for run in runs:
        if run["converged"] and run["misfit"] > 0 and run["control_norm"] > 0:
            label = ", ".join(f"{key} = {value}" for key, value in run["values"].items() if key != alpha)
            curves.setdefault(label, []).append((run["values"][alpha], run["misfit"], run["control_norm"]))
    picture = canvas.figure(6, 4.5)
    axes = picture.subplots()
    for label, points in curves.items():
        axes.loglog(*np.array(sorted(points)).T[1:], "o-", label=label.replace("$", r"\$"))
        for value, *point in points:
            axes.annotate(f"α = {value:g}", point, xytext=(5, 5), textcoords="offset points", fontsize=8)
    axes.set(xlabel="misfit", ylabel="control norm", title="L-curve")
    axes.margins(0.12)
    axes.grid(alpha=0.3, which="both")
    if any(curves):
        axes.legend()
    canvas.save(picture, path)
