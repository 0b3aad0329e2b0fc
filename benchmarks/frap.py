"""Fits every fourth frame of a measured 1D recovery, and compares the others with linear interpolation.

FILE is a table of the position followed by one column per frame, such as CIBN-CRY2_231-Ch2.txt from
github.com/davidmrutkowski/1DReflectingDiffusion (Gerganova et al., Sci. Adv. 2021).
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

import ptsolve


def compare(path: Path, interval: float) -> dict[str, float]:
    table = np.loadtxt(path)
    frames, spacing = table[:, 1:].T, float(np.diff(table[:, 0]).mean())
    times, used = interval * np.arange(len(frames)), np.arange(len(frames)) % 4 == 0
    withheld = ~used & (times < times[used][-1])
    # Second differences in time hold little but noise, with six times its variance.
    noise = float(np.diff(frames, 2, axis=0).std() / np.sqrt(6))
    problem = {
        "geometry": {"size": [spacing * len(table)]},
        "equation": {"kappa": 1e-3, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": frames[used], "instants": times[used], "noise": noise},
        "objective": {"alpha": 1.0},
    }
    solution = ptsolve.fit(problem, ["kappa", "reaction", "alpha"])
    predictions = {
        "ptsolve": np.array([solution.state(t, spacing * (np.arange(len(table)) + 0.5)) for t in times[withheld]]),
        "linear": np.array([np.interp(times[withheld], times[used], pixel) for pixel in frames[used].T]).T,
    }
    errors = {f"{name} error": float(np.sqrt(np.mean((p - frames[withheld]) ** 2))) for name, p in predictions.items()}
    return solution.summary["fitted"] | {"noise": noise} | errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--interval", type=float, default=10.0, help="the time between frames")
    arguments = parser.parse_args()
    for label, figure in compare(arguments.file, arguments.interval).items():
        print(f"{label:<15}{figure:.4g}")
