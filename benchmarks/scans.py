"""Writes five masked 128³ NIfTI scans and their problem file: the `tracer` example on a finer grid."""

from __future__ import annotations

from pathlib import Path

import nibabel
import numpy as np

from ptsolve import examples
from ptsolve.examples import tracer

VOXELS = 128


def write_scans(folder: Path) -> Path:
    spacing = np.array([96, 112, 80]) / VOXELS
    affine = np.diag([*spacing, 1])
    affine[:3, 3] = -spacing * (VOXELS - 1) / 2
    world = np.moveaxis(np.indices((VOXELS,) * 3), 0, -1) * spacing + affine[:3, 3]
    names, random = [f"visit{k}.nii" for k in range(len(tracer.HOURS))], np.random.default_rng(0)
    for name, hours in zip(names, tracer.HOURS, strict=True):
        values = tracer.concentration(hours, world) + tracer.NOISE * random.standard_normal(world.shape[:3])
        scan = np.where(tracer.inside(world), values, np.nan).astype(np.float32)
        nibabel.save(nibabel.Nifti1Image(scan, affine), folder / name)
    path = folder / "scans.toml"
    path.write_text(examples.text("tracer").replace('"example:tracer"', str(names)))
    return path
