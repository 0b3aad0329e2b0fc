"""The speed and memory targets, as whole processes that write their result; and the memory estimate's error.

Times are given in units of 129 SciPy factorisations of one level-7 block, timed in the same run.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import harness
from benchmarks.scans import write_scans
from ptsolve.examples import tracer

LEVEL_7: dict[str, Any] = {"discretization.level": 7}
LEVEL_8: dict[str, Any] = {"discretization.level": 8}
KKT, EXACT = {"solver.formulation": "3x3"}, {"solver.blocks": "cholesky"}
LARGE_3D: dict[str, Any] = {"discretization.elements": [64] * 3, "discretization.time_elements": 32}
RATES = {"equation.kappa": tracer.KAPPA, "equation.reaction": tracer.REACTION}
SMALL_ALPHA = {"objective.alpha": 1e-3}


@dataclass(frozen=True)
class Case:
    problem: str | Path
    changes: dict[str, Any]
    ranks: int = 2
    units: float | None = None
    seconds: float | None = None
    megabytes: float | None = None


CASES = {
    "level-6": Case("annulus", {}),
    "level-7": Case("annulus", LEVEL_7, units=0.07, megabytes=600),
    "level-8": Case("annulus", LEVEL_8, units=0.35),
    "level-8-1-rank": Case("annulus", LEVEL_8, ranks=1),
    "3x3-level-6": Case("annulus", KKT, units=0.25),
    "3x3-level-7": Case("annulus", KKT | LEVEL_7, megabytes=5000),
    "box": Case("cube", LARGE_3D, units=0.12, megabytes=2000),
    "thick-ring": Case(harness.PROBLEMS / "thick-ring.toml", {}, units=2),
    "cholesky-1-rank": Case("annulus", LEVEL_7 | EXACT, ranks=1),
    "cholesky-2-ranks": Case("annulus", LEVEL_7 | EXACT),
    "scans": Case("scans", LARGE_3D | RATES, seconds=180, megabytes=4000),
    "scans-small-alpha": Case("scans", LARGE_3D | RATES | SMALL_ALPHA, seconds=180, megabytes=4000),
}
# Numerator, denominator, figure, and the range that their ratio must lie in.
RATIOS = [
    ("level-8", "level-7", "wall", 0, 12),
    ("level-8", "level-7", "peak_memory_mb", 0, 9),
    ("level-8-1-rank", "level-8", "wall", 1.7, float("inf")),
    ("cholesky-1-rank", "cholesky-2-ranks", "wall", 1.8, float("inf")),
    ("cholesky-2-ranks", "cholesky-1-rank", "peak_memory_mb", 0, 0.6),
]


def measure(case: Case, problem: str | Path, folder: Path, repeats: int) -> dict[str, Any]:
    """The quickest run, so not the one that compiles kernels. Only runs of under half a minute are repeated."""
    runs: list[dict[str, Any]] = []
    while not runs or (len(runs) < repeats and runs[0]["wall"] < 30):
        runs.append(harness.solve(problem, case.changes, case.ranks, "-o", folder / "result.h5"))
        (folder / "result.h5").unlink()
    changes = case.changes | {"solver.blocks": runs[0]["blocks"]}  # `check` does not foresee what "auto" picks
    check = ["check", problem, "--json", "--ranks", str(case.ranks), *harness.settings(changes)]
    estimate = harness.timed("ptsolve", None, *check)["estimated_memory_mb"]
    return min(runs, key=lambda run: run["wall"]) | {"estimate": estimate}


def row(name: str, run: dict[str, Any], unit: float) -> list[object]:
    case, wall, peak = CASES[name], run["wall"], run["peak_memory_mb"]
    limits = [(wall / unit, case.units, "units"), (wall, case.seconds, "s"), (peak, case.megabytes, "MB")]
    target = ", ".join(f"≤ {limit:.4g} {what}" for _, limit, what in limits if limit)
    met = all(value <= limit for value, limit, _ in limits if limit) and abs(run["estimate"] / peak - 1) <= 0.3
    figures = [f"{wall:.1f}", f"{wall / unit:.3f}", f"{peak:.0f}", f"{run['estimate'] / peak - 1:+.0%}"]
    return [name, run["blocks"], run["iterations"], *figures, target, "yes" if met else "NO"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments, runs = parser.parse_args(), {}
    if harness.cores() < 2:
        raise SystemExit("the targets need two cores")
    unit = harness.unit_seconds()
    with TemporaryDirectory() as folder:
        scans = cache(lambda: write_scans(Path(folder)))
        for name in arguments.only:
            problem = scans() if CASES[name].problem == "scans" else CASES[name].problem
            runs[name] = measure(CASES[name], problem, Path(folder), arguments.repeats)
            print(name, {phase: round(s, 1) for phase, s in runs[name]["seconds"].items()}, file=sys.stderr)
    header = ["case", "blocks", "iterations", "s", "units", "MB per rank", "estimate", "target", "met"]
    print(f"One unit: {unit:.1f} s\n\n{harness.table(header, (row(*item, unit) for item in runs.items()))}\n")
    for above, below, figure, low, high in RATIOS:
        if above in runs and below in runs:
            ratio = runs[above][figure] / runs[below][figure]
            target = f"≥ {low}" if low else f"≤ {high}"
            print(f"{figure}, {above} / {below}: {ratio:.2f} ({target}: {'yes' if low <= ratio <= high else 'NO'})")


if __name__ == "__main__":
    main()
