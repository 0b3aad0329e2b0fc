"""Whether `blocks = "auto"` is within 20% of the fastest solver, on the cases of benchmarks.targets.

Each rival runs as a whole process, and is stopped once it has taken longer than "auto" did by a margin.
"""

from __future__ import annotations

import argparse
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import harness
from benchmarks.scans import write_scans
from benchmarks.targets import CASES, Case

PATIENCE = 1.3
FACTORS = ["cholesky", "shared-cholesky"]
RIVALS = {
    "level-6": [*FACTORS, "multigrid"],
    "level-7": [*FACTORS, "multigrid"],
    "3x3-level-6": FACTORS,
    "box": ["shared-cholesky"],
    "thick-ring": ["shared-cholesky", "multigrid"],
    "scans": ["diagonalization", "hybrid"],
    "scans-small-alpha": ["diagonalization", "hybrid"],
    "brain": ["polynomial", "multigrid"],
}


def row(name: str, case: Case, problem: str | Path) -> list[object]:
    def run(blocks: str, seconds: float | None = None) -> dict[str, Any]:
        changes = case.changes | {"solver.blocks": blocks}
        runs = [harness.solve(problem, changes, case.ranks, seconds=seconds)]
        while len(runs) < 3 and runs[-1]["wall"] < 10:
            runs.append(harness.solve(problem, changes, case.ranks))
        return min(runs, key=lambda each: each["wall"])

    auto, others = run("auto"), []
    fastest = auto["wall"]
    for rival in (rival for rival in RIVALS[name] if rival != auto["blocks"]):
        try:
            seconds = run(rival, PATIENCE * auto["wall"])["wall"]
            others.append(f"{rival} {seconds:.1f}")
            fastest = min(fastest, seconds)
        except subprocess.TimeoutExpired:
            others.append(f"{rival} > {PATIENCE * auto['wall']:.1f}")
        except SystemExit as failure:
            if "error: memory:" not in str(failure):
                raise
            others.append(f"{rival} does not fit")
    return [name, f"{auto['blocks']} {auto['wall']:.1f}", ", ".join(others), f"{auto['wall'] / fastest:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=RIVALS.keys() & CASES, default=[*filter(CASES.get, RIVALS)])
    parser.add_argument("--brain", type=Path, help="the problem file that benchmarks.brain writes")
    arguments = parser.parse_args()
    cases = {name: CASES[name] for name in arguments.only}
    cases |= {"brain": Case(arguments.brain.resolve(), {})} if arguments.brain else {}
    with TemporaryDirectory() as folder:
        scans = write_scans(Path(folder))
        rows = [row(name, case, scans if case.problem == "scans" else case.problem) for name, case in cases.items()]
    print(harness.table(["case", "auto, s", "rivals, s", "auto / fastest"], rows))


if __name__ == "__main__":
    main()
