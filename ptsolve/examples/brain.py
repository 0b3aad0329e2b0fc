"""Anatomy and scans for the `brain` example: tracer enters from the fluid around a small, folded brain.

The scans come from plain time stepping on the image's grid, which shares no code with the solver.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.examples import study

GREY, WHITE = 1, 2
KAPPA, REACTION, NOISE = {GREY: 0.36, WHITE: 0.2}, 0.015, 0.02  # mm²/h, 1/h, signal
HOURS = (0.0, 4.4, 23.9, 47.9, 69.9)
SHAPE, VOXEL = (64, 76, 52), 1.25  # mm
AFFINE = np.array([[-VOXEL, 0, 0, 39.375], [0, VOXEL, 0, -46.875], [0, 0, VOXEL, -31.875], [0, 0, 0, 1]])
SEMI_AXES, CORTEX, SULCUS_DEPTH, FOLD = np.array([36.0, 44.0, 29.0]), 3.6, 9.0, 24.0  # mm
STEP = 0.4  # h; stable below VOXEL²/(6κ)


def _world() -> Array:
    """Voxel centres in mm, shape (3, *SHAPE)."""
    return (np.indices(SHAPE).T @ AFFINE[:3, :3].T + AFFINE[:3, 3]).T


def _sulci(world: Array, radius: Array) -> Array:
    """Slits along the nodal lines of random waves on the surface, and the fissure between the hemispheres."""
    random, (x, y, z) = np.random.RandomState(3), world
    directions = random.standard_normal((12, 3))
    waves = 2 * np.pi / FOLD * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    phases = zip(waves, random.uniform(0, 2 * np.pi, len(waves)), strict=True)
    is_crest = sum(np.cos(np.tensordot(wave, [np.abs(x), y, z], 1) / radius + phase) for wave, phase in phases) > 0
    is_nodal = np.any([is_crest != np.roll(is_crest, 1, axis) for axis in range(3)], axis=0)
    fissure = (np.abs(x) < VOXEL) & ((y / 24) ** 2 + (np.maximum(z, 0) / 14) ** 2 > 1)
    return fissure | (is_nodal & (np.abs(x) > 6) & ((1 - radius) * SEMI_AXES.mean() < SULCUS_DEPTH))


def _ventricles(world: Array) -> Array:
    x, y, z = world
    return ((np.abs(x) - 4.5 - y**2 / 60) / 2.8) ** 2 + (y / 16) ** 2 + ((z - 1 + y**2 / 120) / 5) ** 2 < 1


@cache
def tissue() -> Array:
    """GREY within CORTEX of the outer surface, WHITE below it, and 0 in the fluid."""
    from scipy import ndimage

    world = _world()
    radius = np.linalg.norm(world.T / SEMI_AXES, axis=-1).T
    is_brain = (radius < 1) & ~_sulci(world, radius)
    is_brain = ndimage.binary_opening(is_brain)
    labels = np.where(ndimage.distance_transform_edt(is_brain, VOXEL) > CORTEX, WHITE, GREY)
    parts = ndimage.label(is_brain & ~_ventricles(world))[0]
    return (labels * (parts == 1 + np.bincount(parts.ravel())[1:].argmax())).astype(np.uint8)


def fluid(hours: float, world: Array) -> Array:
    """The concentration at the surface. It peaks after 8 h at the base and 24 h at the top; less reaches the middle."""
    peak = np.interp(world[2], [-SEMI_AXES[2], SEMI_AXES[2]], [8, 24])
    reach = np.interp(np.linalg.norm(world.T / SEMI_AXES, axis=-1).T, [0.4, 0.8], [0.4, 1])
    return reach * hours / peak * np.exp(1 - hours / peak)


def _rates(labels: Array) -> tuple[sp.csr_array, Array]:
    """The matrix of y′ on the tissue's voxels, with harmonic means of κ on their faces; and which touch the fluid."""
    inside, size = labels > 0, np.count_nonzero(labels)
    number, kappa = np.full(SHAPE, -1), np.where(labels[inside] == GREY, KAPPA[GREY], KAPPA[WHITE])
    number[inside] = np.arange(size)
    others = np.array([np.roll(number, shift, axis)[inside] for axis in range(3) for shift in (1, -1)])
    side, i = np.nonzero(others >= 0)
    j = others[side, i]
    flow = sp.csr_array((2 / (1 / kappa[i] + 1 / kappa[j]) / VOXEL**2, (i, j)), (size, size))
    return sp.csr_array(flow - sp.diags(flow.sum(axis=1) + REACTION)), (others < 0).any(axis=0)


def concentrations(hours: Sequence[float]) -> Iterator[Array]:
    """The true images at rising times, by the midpoint rule. Voxels that touch the fluid take its concentration."""
    inside = tissue() > 0
    rates, is_wet = _rates(tissue())
    y, surface, now = np.zeros(len(is_wet)), _world()[:, inside][:, is_wet], 0.0

    def wetted(values: Array, t: float) -> Array:
        values[is_wet] = fluid(t, surface)
        return values

    for until in hours:
        for t in np.linspace(now, until, int(np.ceil((until - now) / STEP)) + 1)[1:]:
            middle = wetted(y + (t - now) / 2 * (rates @ y), (now + t) / 2)
            y, now = wetted(y + (t - now) * (rates @ middle), t), t
        image = np.zeros(SHAPE)
        image[inside] = y
        yield image


@cache
def scans() -> list[Array]:
    """One noisy image per visit. It also shows the fluid, in the ventricles and sulci and around the brain."""
    world, random = _world(), np.random.RandomState(0)
    is_fluid = (tissue() == 0) & (np.linalg.norm(world.T / (SEMI_AXES + 2.5), axis=-1).T < 1)
    clean = [image + is_fluid * fluid(t, world) for t, image in zip(HOURS, concentrations(HOURS), strict=True)]
    return [(image + NOISE * random.standard_normal(SHAPE)).astype(np.float32) for image in clean]


def files() -> dict[Path, bytes]:
    return study.files("brain", HOURS, scans(), {"tissue.nii": tissue()}, AFFINE)
