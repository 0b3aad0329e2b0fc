"""Synthetic readings for the `rod` example: a thermal wave in a rod that is heated at one end, in closed form."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ptsolve import examples
from ptsolve.arrays import Array

SHIPPED = "example:rod"
KAPPA, REACTION, AIR, NOISE = 0.35, 4e-4, 21.0, 0.05  # cm²/s, 1/s, °C, °C
LENGTH, END_TIME, STEP = 30.0, 1800.0, 3.0  # cm, s, s
PLACES = {"T0": 0.0, "T1": 3.0, "T2": 7.0, "T3": 12.0, "T4": 19.0}
WAVES = [(0.0, 14.0), (2 * np.pi / 600, 8 * np.exp(-0.6j)), (6 * np.pi / 600, 1.5j)]  # ω, and the amplitude at x = 0
GAPS = {"T2": (700, 1000), "T3": (0, 150), "T4": (1350, 1500)}


def temperature(seconds: Array, x: Array) -> Array:
    """The periodic solution with an insulated far end. The arguments broadcast."""
    total = AIR + 0 * (seconds + x)
    for omega, amplitude in WAVES:
        k = np.sqrt((REACTION + 1j * omega) / KAPPA)
        total += (amplitude * np.exp(1j * omega * seconds) * np.cosh(k * (LENGTH - x)) / np.cosh(k * LENGTH)).real
    return total


def table() -> str:
    """As a logger writes it: with a clock that jitters, two decimals, and empty cells where a contact was loose."""
    random, seconds = np.random.RandomState(0), np.arange(0, END_TIME + STEP, STEP)
    seconds[1:-1] += random.uniform(-1, 1, len(seconds) - 2).round(1)
    values = temperature(seconds[:, None], np.array(list(PLACES.values())))
    values += NOISE * random.standard_normal(values.shape)
    values[random.uniform(size=values.shape) < 0.01] = np.nan
    for name, (start, end) in GAPS.items():
        values[(start <= seconds) & (seconds < end), list(PLACES).index(name)] = np.nan
    rows = [[f"{t:.1f}", *(f"{v:.2f}".replace("nan", "") for v in row)] for t, row in zip(seconds, values, strict=True)]
    return "".join(",".join(row) + "\n" for row in [["time (s)", *PLACES], *rows])


def files() -> dict[Path, bytes]:
    problem = examples.text("rod").replace(SHIPPED, "rod.csv")
    return {Path("rod.csv"): table().encode(), Path("rod.toml"): problem.encode()}
