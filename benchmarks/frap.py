"""Fits measured recoveries of fluorescence after bleaching.

A FILE is a table of the position followed by one column per frame, such as CIBN-CRY2_231-Ch2.txt from
github.com/davidmrutkowski/1DReflectingDiffusion (Gerganova et al., Sci. Adv. 2021). Every fourth frame is fitted, and
the others are compared with linear interpolation.

A FOLDER holds the 16 JPEG frames of a bleached line from github.com/levdik/frap, measured by Evgeniy Levdik. The signal
and one minus it are fitted, without and with the background level.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

import ptsolve
from benchmarks import harness
from ptsolve.arrays import Array
from ptsolve.cli.printing import with_error

LINE_INTERVAL, LINE_PIXEL = 0.392, 425 / 512  # s, µm
LINE_WINDOW, BEFORE_BLEACH = np.s_[153:-153, 15:-15], 2


def compare(path: Path, interval: float) -> dict[str, float | None]:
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


def line_profiles(folder: Path) -> Array:
    """Shape (frames, rows): averaged along the line, and divided by the profile before the bleach."""
    from PIL import Image

    frames = [np.asarray(Image.open(path).convert("L"), float)[LINE_WINDOW] for path in sorted(folder.glob("*.jpg"))]
    profiles = np.mean(frames, axis=2)
    return profiles[BEFORE_BLEACH:] / profiles[:BEFORE_BLEACH].mean(axis=0)


def fit_line(profiles: Array, parameters: list[str]) -> list[str]:
    problem = {
        "geometry": {"size": [LINE_PIXEL * profiles.shape[1]]},
        "equation": {"kappa": 10.0, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": profiles, "instants": LINE_INTERVAL * np.arange(len(profiles))},
        "objective": {"alpha": 1.0},
    }
    summary = ptsolve.fit(problem, parameters).summary
    fitted, errors = summary["fitted"], summary["standard_errors"]
    cells = {name: with_error(fitted[name], errors[name]) for name in parameters}
    return [*(cells.get(name, "") for name in ("kappa", "reaction", "background")), f"{summary['explained']:.0%}"]


def compare_signs(folder: Path) -> str:
    profiles = line_profiles(folder)
    rows = [
        [name, *fit_line(data, ["kappa", "reaction", *more])]
        for more in ([], ["background"])
        for name, data in (("signal", profiles), ("1 - signal", 1 - profiles))
    ]
    return harness.table(["data", "kappa", "reaction", "background", "explained"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, metavar="FILE|FOLDER")
    parser.add_argument("--interval", type=float, default=10.0, help="the time between a file's frames")
    arguments = parser.parse_args()
    if arguments.file.is_dir():
        print(compare_signs(arguments.file))
    else:
        for label, figure in compare(arguments.file, arguments.interval).items():
            print(f"{label:<15}{'undetermined' if figure is None else format(figure, '.4g')}")
