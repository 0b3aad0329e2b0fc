"""Error against time, for each α and method."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from benchmarks.baselines.moving import BASELINE, Run
from ptsolve.results.pictures import canvas

STYLES: dict[str, dict[str, object]] = {
    "weak": {"label": "ptsolve, weak form (2 ranks)", "color": "tab:blue", "marker": "o", "zorder": 3},
    "strong": {"label": "ptsolve, strong form (2 ranks)", "color": "tab:green", "marker": "^", "linestyle": "--"},
    BASELINE: {"label": "CG with time stepping (serial)", "color": "tab:red", "marker": "s"},
}


def draw(runs: Sequence[Run], path: Path) -> None:
    alphas = list(dict.fromkeys(run.entry.alpha for run in runs))
    picture = canvas.figure(8.6, 3.6)
    row = picture.subplots(1, len(alphas), sharex=True, sharey=True, squeeze=False)[0]
    for axes, alpha in zip(row, alphas, strict=True):
        lines = {key: [run for run in runs if (run.entry.alpha, run.entry.method) == (alpha, key)] for key in STYLES}
        for method, line in lines.items():
            axes.loglog([run.seconds for run in line], [run.error for run in line], markersize=5, **STYLES[method])
        ours, theirs = lines["weak"][-1], lines[BASELINE][-1]
        level, arrow = 0.65 * min(ours.error, theirs.error), {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (ours.seconds, level), (theirs.seconds, level), arrowprops=arrow)
        middle = (ours.seconds * theirs.seconds) ** 0.5
        axes.text(middle, 1.1 * level, f"{theirs.seconds / ours.seconds:.1f}×", ha="center", va="bottom")
        axes.set(title=f"α = {alpha:g}", xlabel="seconds, whole process")
        axes.set_xticks([0.3, 1, 3, 10, 30, 100], ["0.3", "1", "3", "10", "30", "100"])
        axes.tick_params("x", which="minor", labelbottom=False)
        axes.grid(color="0.9")
    seconds, errors = [run.seconds for run in runs], [run.error for run in runs]
    row[0].set(xlim=(0.7 * min(seconds), 1.4 * max(seconds)), ylim=(0.45 * min(errors), 1.6 * max(errors)))
    row[0].set_ylabel("relative error of the state")
    row[0].legend(loc="upper right", fontsize="small")
    canvas.save(picture, path)
