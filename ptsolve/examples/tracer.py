"""Synthetic scans for the `tracer` example: Gaussian deposits that spread and are cleared, in closed form."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.examples import study

KAPPA, REACTION, NOISE = 0.5, 0.01, 0.01  # mm²/h, 1/h, signal
HOURS = (0.0, 4.4, 23.9, 47.9, 69.9)
SHAPE = (48, 56, 40)
AFFINE = np.array([[-2, 0, 0, 47], [0, 2, 0, -55], [0, 0, 2, -39], [0, 0, 0, 1.0]])
DEPOSITS = [((-13, 15, 1), 6.0, 1.0), ((15, -3, 1), 5.0, 1.2), ((-5, -19, 1), 5.0, 0.9)]  # centre, width, peak


def _world() -> Array:
    """Voxel centres in mm, shape (*SHAPE, 3)."""
    return np.moveaxis(np.indices(SHAPE), 0, -1) @ AFFINE[:3, :3].T + AFFINE[:3, 3]


def concentration(hours: float, points: Array) -> Array:
    """The exact solution in free space at points (…, 3)."""
    total = np.zeros(points.shape[:-1])
    for centre, width, peak in DEPOSITS:
        variance = width**2 + 2 * KAPPA * hours
        total += peak * (width**2 / variance) ** 1.5 * np.exp(-((points - centre) ** 2).sum(-1) / (2 * variance))
    return total * np.exp(-REACTION * hours)


def inside(points: Array) -> Array:
    """The organ is an ellipsoid."""
    return ((points / (44, 52, 36)) ** 2).sum(-1) < 1


def labels() -> Array:
    """0 outside the organ, 1 and 2 in its two halves."""
    world = _world()
    return (inside(world) * (1 + (world[..., 0] > 0))).astype(np.uint8)


def scans() -> list[Array]:
    """One noisy image per visit, NaN outside the organ."""
    world, random = _world(), np.random.RandomState(0)
    noisy = [concentration(hours, world) + NOISE * random.standard_normal(SHAPE) for hours in HOURS]
    return [np.where(inside(world), image, np.nan).astype(np.float32) for image in noisy]


def files() -> dict[Path, bytes]:
    """The study as a user would hold it: a scan per visit, a table of times, labels and a problem file."""
    return study.files("tracer", HOURS, scans(), {"labels.nii": labels()}, AFFINE)
