"""ptsolve on 2 ranks against (a), the paper's algorithm in SciPy, and (b), conjugate gradients with time stepping.

The brain's baseline, (c), is benchmarks.baselines.brain.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import harness
from benchmarks.baselines import moving, plot
from ptsolve.results.pictures.canvas import STILL_ENDINGS


def against_paper(level: int, folder: Path) -> str:
    changes = {"discretization.level": level}
    runs = [harness.solve("annulus", changes, 2, "-o", folder / "a.h5") for _ in range(2)]
    ours = min(runs, key=lambda run: run["wall"])
    count = harness.solve("annulus", changes | {"solver.formulation": "3x3", "solver.blocks": "cholesky"}, 2)[
        "iterations"
    ]
    theirs = harness.timed("python", None, "-m", "benchmarks.baselines.paper", str(level), str(count))
    gap = abs(theirs["objective"] / ours["objective"] - 1)
    if not gap < 1e-4:
        raise SystemExit(f"baseline (a) reaches another optimum: {theirs['objective']} for {ours['objective']}")
    row = [
        level,
        f"{ours['wall']:.2f}",
        f"{theirs['wall']:.1f}",
        count,
        f"{theirs['wall'] / ours['wall']:.1f}",
        f"{gap:.0e}",
    ]
    return harness.table(["level", "ptsolve, s", "(a), s", "its iterations", "ratio", "objectives differ by"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["a", "b"], help="one baseline")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="draw error against time for (b)")
    parser.add_argument("--quick", action="store_true", help="on coarse grids, to check the baselines only")
    arguments = parser.parse_args()
    if path := arguments.plot:
        if arguments.only == "a":
            parser.error("--plot draws baseline (b), which --only a leaves out")
        if path.suffix.lower() not in STILL_ENDINGS or not path.parent.is_dir():
            parser.error(f"--plot: {path} must lie in a folder that exists, and end in {', '.join(STILL_ENDINGS)}")
    with TemporaryDirectory() as folder:
        if arguments.only != "b":
            print(against_paper(4 if arguments.quick else 6, Path(folder)), end="\n\n", flush=True)
        if arguments.only != "a":
            runs = list(moving.runs(Path(folder), arguments.quick))
            print(moving.table(runs))
            if path:
                plot.draw(runs, path)


if __name__ == "__main__":
    main()
