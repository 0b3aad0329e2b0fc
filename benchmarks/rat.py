"""Reconstructs a measured tracer series from every seventh frame, and compares the others with linear interpolation.

FOLDER holds signal.nii.gz and mask.nii.gz: contrast MRI of a rat's brain from github.com/xinan-nancy-chen/urOMT (Chen
et al., Sci. Rep., doi 10.1038/s41598-023-50874-y), as 35 frames that are taken to be 5 minutes apart.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

import ptsolve
from benchmarks import harness
from ptsolve.cli.printing import with_error

FIRST, LAST, STEP, MINUTES = 6, 34, 7, 5.0
GIVEN = [(0.0, 0.1), (150.0, 0.1), (150.0, 0.02), (150.0, 0.003)]  # τ and α


def problem_of(folder: Path) -> ptsolve.Problem:
    instants = MINUTES * np.arange(0, LAST - FIRST + 1, STEP)
    tables = {
        "geometry": {"kind": "mask", "mask": "mask.nii.gz"},
        "equation": {"kappa": 0.003, "reaction": 0.005, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": "signal.nii.gz", "frames": [FIRST, LAST, STEP], "instants": instants},
        "objective": {"alpha": 0.1},
    }
    return ptsolve.Problem(tables, folder)


def relative_error(solution: ptsolve.Result, folder: Path) -> float:
    """On the frames in between, relative to that of linear interpolation."""
    mask: Any = nibabel.load(folder / "mask.nii.gz")
    signal: Any = nibabel.load(folder / "signal.nii.gz")
    inside = mask.get_fdata() > 0
    points, frames = np.argwhere(inside) @ mask.affine[:3, :3].T + mask.affine[:3, 3], signal.get_fdata()[inside].T
    ours, linear = 0.0, 0.0
    for k in (k for k in range(FIRST, LAST) if (k - FIRST) % STEP):
        before, share = k - (k - FIRST) % STEP, (k - FIRST) % STEP / STEP
        ours += np.sum((solution.state(MINUTES * (k - FIRST), points) - frames[k]) ** 2)
        linear += np.sum(((1 - share) * frames[before] + share * frames[before + STEP] - frames[k]) ** 2)
    return float(np.sqrt(ours / linear))


def row(how: str, solution: ptsolve.Result, folder: Path) -> list[object]:
    objective = solution.problem["objective"]
    weights = f"{objective.get('persistence', 0):.3g}", f"{objective['alpha']:.3g}"
    return [how, *weights, solution.summary["iterations"], f"{relative_error(solution, folder):.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="only the last of the given weights, and no search")
    arguments = parser.parse_args()
    folder, problem, rows = arguments.folder, problem_of(arguments.folder), []
    for tau, alpha in GIVEN[-1:] if arguments.quick else GIVEN:
        solution = ptsolve.solve(problem.replace({"objective.persistence": tau, "objective.alpha": alpha}))
        rows.append(row("given", solution, folder))
    if not arguments.quick:
        rows.append(row("fitted", ptsolve.fit(problem, ["alpha", "persistence"], verbose=True), folder))
    summary = ptsolve.fit(problem, ["kappa"]).summary
    print(harness.table(["weights", "τ (min)", "α", "iterations", "error / linear interpolation's"], rows))
    print(f"\nkappa: {with_error(summary['fitted']['kappa'], summary['standard_errors']['kappa'])}")
    print(*(f"warning: {warning}" for warning in summary["warnings"]), sep="\n")


if __name__ == "__main__":
    main()
