"""The busiest rank's memory, bytes sent and work, on 1 to 32 ranks. Each case has fewer than 16 frequencies."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.counts.runs import Run, counted
from ptsolve.results.pictures import canvas

FEW: dict[str, Any] = {"discretization.time_elements": 7}
CASES: dict[str, tuple[str | Path, dict[str, Any]]] = {
    "box": ("cube", {"discretization.elements": [112] * 3, "discretization.time_elements": 5}),
    "annulus": ("annulus", {"discretization.elements": [640] * 2, **FEW}),
    "thick ring": (harness.PROBLEMS / "thick-ring.toml", {"discretization.elements": [96, 40, 40], **FEW}),
}
BRAIN = {"discretization.time_elements": 8}


def estimate_mb(problem: str | Path, changes: Mapping[str, Any], run: Run) -> float:
    """As `check` gives it for the block solver that the run took."""
    settings = harness.settings({**changes, "solver.blocks": run.summary["blocks"]})
    check = ["check", problem, "--json", "--ranks", str(run.summary["ranks"]), *settings]
    return harness.timed("ptsolve", None, *check)["estimated_memory_mb"]


def row(name: str, run: Run, fewest: Run, estimate: float) -> list[object]:
    ranks, work = run.summary["ranks"], run.by_rank("work")
    even = sum(fewest.by_rank("work")) / ranks
    memory = [f"{run.above_idle_mb:.0f}", f"{estimate / run.summary['peak_memory_mb'] - 1:+.0%}"]
    shares = [f"{max(work):.2f}", f"{max(work) / np.mean(work):.2f}", f"{max(work) / even:.2f}"]
    return [
        name,
        "{} × {}".format(*run.grid),
        run.summary["iterations"],
        *memory,
        f"{run.busiest('bytes') / 2**20:.0f}",
        *shares,
    ]


def draw(studies: Mapping[str, list[Run]], path: Path) -> None:
    picture = canvas.figure(11, 6.4)
    upper, lower = picture.subfigures(2)
    figures = {
        "memory above idle, MB": lambda run: run.above_idle_mb,
        "work, s": lambda run: run.busiest("work"),
        "sent, MB": lambda run: run.busiest("bytes") / 2**20 or np.nan,
    }
    for axes, (label, figure) in zip(upper.subplots(1, 3), figures.items(), strict=True):
        for name, runs in studies.items():
            ranks, values = np.array([run.summary["ranks"] for run in runs]), list(map(figure, runs))
            (line,) = axes.loglog(ranks, values, "o-", label=name)
            if not label.startswith("sent"):
                axes.loglog(ranks, values[0] * ranks[0] / ranks, ":", color=line.get_color())
        axes.set_xticks(ranks, ranks)
        axes.set_xticks([], minor=True)
        axes.set(xlabel="ranks", title=label)
    axes.legend()
    upper.suptitle("The busiest rank; dotted: an even share of the first run")
    phases = list(dict.fromkeys(phase for runs in studies.values() for phase in runs[0].phases))
    for axes, (name, runs) in zip(lower.subplots(1, len(studies), squeeze=False)[0], studies.items(), strict=True):
        bottom, ranks = np.zeros(len(runs)), np.array([run.summary["ranks"] for run in runs])
        for phase in phases:
            heights = ranks * [run.busiest("work", phase) if phase in run.phases else 0 for run in runs]
            axes.bar(ranks.astype(str), heights, bottom=bottom, label=phase)
            bottom += heights
        axes.set(xlabel="ranks", title=name, ylim=(0, 1.05 * bottom.max()))
    axes.legend(reverse=True, loc="upper left", bbox_to_anchor=(1, 1))
    lower.suptitle("Its work in each phase, times the ranks, in seconds; level bars would be perfect scaling")
    canvas.save(picture, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16, 32])
    parser.add_argument("--only", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--brain", type=Path, help="the problem file that benchmarks.brain writes")
    arguments = parser.parse_args()
    cases = {name: CASES[name] for name in arguments.only}
    cases |= {"brain": (arguments.brain.resolve(), BRAIN)} if arguments.brain else {}
    studies = {
        name: [counted(arguments.folder, *case, ranks) for ranks in arguments.ranks] for name, case in cases.items()
    }
    rows = [row(name, run, runs[0], estimate_mb(*cases[name], run)) for name, runs in studies.items() for run in runs]
    header = ["case", "time × space", "iterations", "MB above idle", "estimate", "MB sent", "work, s"]
    print(harness.table([*header, "over the mean", "over an even share"], rows))
    draw(studies, arguments.folder / "counts.png")


if __name__ == "__main__":
    main()
