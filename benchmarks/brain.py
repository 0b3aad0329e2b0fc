"""A simulated tracer study of a whole brain: accuracy, time and memory of `fit` and `solve`, as whole processes.

FOLDER holds tissue.nii.gz, with grey (1) and white (2) matter at 1 mm, such as from the ICBM 152 2009a template.
"""

from __future__ import annotations

import argparse
import resource
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nibabel
import numpy as np

import ptsolve
from benchmarks import harness
from benchmarks.brain_study import BETWEEN, KAPPA, REACTION, VISITS, Array, anatomy, write_study
from ptsolve.cli.printing import with_error

TARGET_UNITS, TARGET_MB = {"solve": 0.8, "fit": 5}, 3000


def run(command: str, study: Path, ranks: int, *more: str) -> dict[str, Any]:
    """The summary, with the processor time of all ranks."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    summary = harness.timed("ptsolve", ranks, command, study / "brain.toml", "--json", "-o", study / "out.h5", *more)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return summary | {"cpu": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime}


def state_between(study: Path) -> Array:
    labels, affine = anatomy(study / "tissue.nii.gz", 1)
    return ptsolve.load(study / "out.h5").state(BETWEEN, np.argwhere(labels) @ affine[:3, :3].T + affine[:3, 3])


def linear_between(study: Path) -> Array:
    inside, k = anatomy(study / "tissue.nii.gz", 1)[0] > 0, int(np.searchsorted(VISITS, BETWEEN))
    scans: list[Any] = [nibabel.load(study / f"visit{j}.nii.gz") for j in (k - 1, k)]
    share = (BETWEEN - VISITS[k - 1]) / (VISITS[k] - VISITS[k - 1])
    return (1 - share) * scans[0].get_fdata()[inside] + share * scans[1].get_fdata()[inside]


def distance(state: Array, truth: Array) -> float:
    return float(np.linalg.norm(state - truth) / np.linalg.norm(truth))


def fitted_keys(study: Path) -> list[str]:
    solved = ptsolve.load(study / "out.h5").problem
    changes = {f"equation.kappa.{region}": value for region, value in solved["equation"]["kappa"].items()}
    changes["equation.reaction"] = solved["equation"]["reaction"]
    return harness.settings(changes | {"boundary.inflow": solved["boundary"]["rest"]["inflow"]})


def accuracy(summary: dict[str, Any], study: Path) -> str:
    fitted, errors, truth = summary["fitted"], summary["standard_errors"], np.load(study / "truth.npy")
    found = [(f"kappa {name}", KAPPA[name], fitted["kappa"][name], errors["kappa"][name]) for name in KAPPA]
    found.append(("reaction", REACTION, fitted["reaction"], errors["reaction"]))
    rows = [[name, true, with_error(x, error), x and f"{x / true - 1:+.1%}"] for name, true, x, error in found]
    ours, linear = distance(state_between(study), truth), distance(linear_between(study), truth)
    return (
        f"{len(truth):,} voxels\n\n{harness.table(['parameter', 'true', 'fitted', 'off by'], rows)}\n\n"
        f"Error at {BETWEEN:g} h: {ours:.2%}, and {linear:.2%} by linear interpolation\n"
        f"Warnings: {summary['warnings']}\n"
    )


def cost(name: str, summary: dict[str, Any], unit: float) -> list[object]:
    units, peak = summary["wall"] / unit, summary["peak_memory_mb"]
    met = units <= TARGET_UNITS[name] and peak <= TARGET_MB
    figures = [f"{summary['wall']:.1f}", f"{summary['cpu']:.1f}", f"{units:.2f}", f"{peak:.0f}"]
    return [name, *figures, f"≤ {TARGET_UNITS[name]} units, ≤ {TARGET_MB} MB", "yes" if met else "NO"]


def time_steps(study: Path, ranks: int, keys: list[str], counts: list[int]) -> str:
    states, truth = {}, np.load(study / "truth.npy")
    for count in counts:
        run("solve", study, ranks, *keys, *harness.settings({"discretization.time_elements": count}))
        states[count] = state_between(study)
    rows = [[n, f"{distance(y, truth):.3%}", f"{distance(y, states[max(counts)]):.3%}"] for n, y in states.items()]
    return harness.table(["time elements", f"error at {BETWEEN:g} h", "distance from the finest"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--coarsen", type=int, default=1, metavar="N", help="take every Nth voxel along each axis")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="STUDY", help="a folder for the study, or one that holds it")
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="the unit of time, if it is known")
    parser.add_argument("--time-elements", type=int, nargs="+", metavar="N", help="compare these counts too")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        study, ranks = (arguments.keep or Path(scratch)).absolute(), arguments.ranks
        if not (study / "brain.toml").exists():
            study.mkdir(exist_ok=True)
            write_study(arguments.folder, study, arguments.coarsen)
        runs = {"fit": run("fit", study, ranks, "--parameter", "kappa", "reaction", "inflow")}
        print(accuracy(runs["fit"], study), flush=True)
        keys = fitted_keys(study)
        runs["solve"] = run("solve", study, ranks, *keys)
        unit = arguments.unit or harness.unit_seconds()
        header = ["command", "s", "processor s", "units", "MB per rank", "target", "met"]
        print(f"One unit: {unit:.1f} s\n\n{harness.table(header, (cost(*item, unit) for item in runs.items()))}")
        if arguments.time_elements:
            print("\n" + time_steps(study, ranks, keys, arguments.time_elements))


if __name__ == "__main__":
    main()
