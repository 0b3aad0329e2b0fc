"""Tables of readings, as loggers write them."""

import csv

import numpy as np


def logged(path, times, values, points, names=None):
    """Write the table, and return the [observation] that reads it. NaN becomes an empty cell."""
    names = names or [f"s{k}" for k in range(len(points))]
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = [["" if np.isnan(x) else f"{x:.15g}" for x in row] for row in np.c_[times, values]]
        csv.writer(file).writerows([["time", *names], *rows])
    return {"sensors": str(path), "points": dict(zip(names, np.asarray(points, float).tolist(), strict=True))}


def ragged(path, points, rows):
    """Noisy readings at random times in [0, 1]. Each sensor misses a tenth of them, and has a long gap of its own."""
    random, points = np.random.default_rng(0), np.asarray(points, float)
    t = np.r_[0, np.sort(random.uniform(0, 1, rows - 2)), 1][:, None]
    values = 1 + t * np.sin(6 * t + 3 * points[:, 0]) + 0.05 * random.standard_normal((rows, len(points)))
    silent = random.uniform(0, 0.9, len(points))
    values[(random.uniform(size=values.shape) < 0.1) | ((silent < t) & (t < silent + 0.1))] = np.nan
    return logged(path, t, values, points)
