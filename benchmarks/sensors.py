"""Iterations of the condensed form for point sensors with uneven times and gaps, over α and κ."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import ptsolve
from benchmarks import harness

ALPHAS, KAPPAS, ROWS = (1, 1e-2, 1e-4, 1e-6, 1e-8), (1e-3, 1e-1, 10), 3000
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "6 sensors": (6, {}),
    "6, strong form": (6, {"discretization.form": "strong"}),
    "6, voxels": (6, {"geometry.mask": np.ones((32, 32)), "geometry.kind": "mask", "geometry.size": [1.0, 1.0]}),
    "6, unknown start": (6, {"equation.initial": "unknown"}),
    "6, unknown start, insulated": (6, {"equation.initial": "unknown", "boundary.kind": "neumann"}),
    "6, persistence T/3": (6, {"objective.persistence": 1 / 3}),
    "100, by frequency": (100, {}),
}


def observation(sensors: int, path: Path) -> dict[str, Any]:
    """Each sensor misses a tenth of the rows at random, and another tenth in one gap of its own."""
    random = np.random.default_rng(0)
    t, points = np.sort(random.uniform(0, 1, ROWS))[:, None], random.uniform(0.1, 0.9, (sensors, 2))
    values = t * np.sin(6 * t + 3 * points[:, 0]) + 0.05 * random.standard_normal((ROWS, sensors))
    silent = random.uniform(0, 0.9, sensors)
    values[(random.uniform(size=values.shape) < 0.1) | ((silent < t) & (t < silent + 0.1))] = np.nan
    names = [f"s{k}" for k in range(sensors)]
    np.savetxt(path, np.c_[t, values], "%.10f", ",", header=",".join(["time", *names]), comments="")
    return {"sensors": str(path), "points": dict(zip(names, points.tolist(), strict=True))}


def square(sensors: int, changes: dict[str, Any]) -> ptsolve.Problem:
    with tempfile.TemporaryDirectory() as folder:
        tables = {
            "geometry": {"size": [1.0, 1.0]},
            "equation": {"kappa": 1.0, "end_time": 1.0},
            "observation": observation(sensors, Path(folder, "readings.csv")),
            "objective": {"alpha": 1.0},
            "discretization": {"elements": [32, 32], "time_elements": 64},
        }
        return ptsolve.Problem(tables).replace(changes)


def main() -> None:
    rows = []
    for name, (sensors, changes) in CASES.items():
        problem, cells = square(sensors, changes), []
        for alpha in ALPHAS:
            variants = (problem.replace({"objective.alpha": alpha, "equation.kappa": kappa}) for kappa in KAPPAS)
            counts = [ptsolve.solve(variant).summary["iterations"] for variant in variants]
            cells.append(f"{min(counts)}–{max(counts)}")
        rows.append([name, *cells])
    print(harness.table(["sensors", *(f"α = {alpha:g}" for alpha in ALPHAS)], rows))


if __name__ == "__main__":
    main()
