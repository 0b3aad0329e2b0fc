"""A table and a picture from the summaries of a scaling study."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import harness
from ptsolve.results.pictures import canvas
from ptsolve.results.tables import write_csv


def report(folder: Path) -> str:
    """Write KIND.csv and KIND.png for each kind of study in the folder, and return the tables."""
    texts = []
    for kind in ("strong", "weak"):
        runs = []
        for path in folder.glob(f"{kind}-*.json"):
            with suppress(ValueError):  # a job that has not finished
                runs.append(json.loads(path.read_text()))
        if runs := sorted((run for run in runs if run["converged"]), key=lambda run: run["ranks"]):
            rows = _rows(runs)
            write_csv(folder / f"{kind}.csv", rows)
            _draw(kind, rows, [phase for phase in runs[0]["seconds"] if phase != "total"], folder / f"{kind}.png")
            cells = ([f"{v:.4g}" if isinstance(v, float) else v for v in row.values()] for row in rows)
            texts.append(f"{kind} scaling\n\n{harness.table(list(rows[0]), cells)}")
    return "\n\n".join(texts) or f"{folder} holds no finished runs"


def _rows(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Speed-up is relative to the smallest run; in weak scaling it is scaled by the unknowns."""
    rows, base = [], runs[0]
    for run in runs:
        growth, faster = run["ranks"] / base["ranks"], base["seconds"]["total"] / run["seconds"]["total"]
        speedup = faster * run["state_dofs"] / base["state_dofs"]
        figures = {key: run[key] for key in ("ranks", "space_ranks", "state_dofs", "iterations", "peak_memory_mb")}
        rows.append(figures | {"speedup": speedup, "efficiency": speedup / growth} | run["seconds"])
    return rows


def _draw(kind: str, rows: list[dict[str, Any]], phases: list[str], path: Path) -> None:
    picture, ranks = canvas.figure(12, 3.8), np.array([row["ranks"] for row in rows])
    speedup, efficiency, times = picture.subplots(1, 3)
    for axes, key, ideal in ((speedup, "speedup", ranks / ranks[0]), (efficiency, "efficiency", ranks * 0 + 1)):
        axes.plot(ranks, ideal, "--", color="0.5", label="ideal")
        axes.semilogx(ranks, [row[key] for row in rows], "o-", label="measured", base=2)
        axes.set_xticks(ranks, ranks)
        axes.set(xlabel="ranks", ylabel=key.replace("du", "d-u"), ylim=(0, None))
        axes.legend()
    bottom = np.zeros(len(rows))
    for phase in phases:
        heights = np.array([row.get(phase, 0) for row in rows])
        times.bar(ranks.astype(str), heights, bottom=bottom, label=phase)
        bottom += heights
    times.set(xlabel="ranks", ylabel="seconds")
    times.legend(reverse=True, loc="upper left", bbox_to_anchor=(1, 1))
    picture.suptitle(f"{kind} scaling")
    canvas.save(picture, path)
