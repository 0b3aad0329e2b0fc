"""Simulates a tracer study on a segmented brain, by explicit time steps that share no code with the solver.

The tracer enters through the surface voxels, where it follows t·exp(−t/t_peak). The peak moves from 8 h at the base to
24 h at the top. The noise is 5% of the highest concentration.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import ceil
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

KAPPA, REACTION, NOISE = {"grey": 0.36, "white": 0.2}, 0.015, 0.05
VISITS, BETWEEN = (0.0, 4.4, 23.9, 47.9, 69.9), 12.0
LONGEST_STEP = 0.1

PROBLEM = f"""
[geometry]
kind = "mask"
mask = "tissue.nii.gz"
regions = {{ grey = [1], white = [2] }}

[equation]
kappa = {{ grey = 0.15, white = 0.1 }}
reaction = 0.005
initial = "image"

[boundary]
value = "images"

[observation]
images = {[f"visit{k}.nii.gz" for k in range(len(VISITS))]}
instants = {list(VISITS)}
noise = {NOISE}

[objective]
alpha = 100.0
"""

Array = NDArray[Any]


def anatomy(path: Path, coarsening: int) -> tuple[Array, Array]:
    """The labels and the affine, with every so many voxels along each axis."""
    image: Any = nibabel.load(path)
    labels = np.asarray(image.dataobj)[::coarsening, ::coarsening, ::coarsening].astype(np.uint8)
    return labels, image.affine @ np.diag([coarsening] * 3 + [1])


def laplacian(labels: Array, spacing: Array) -> sparse.csr_array:
    """−∇·κ∇ among the labelled voxels, as Gᵀ·diag(conductance)·G for the differences G across their faces."""
    numbers = np.where(labels > 0, np.cumsum(labels > 0).reshape(labels.shape) - 1, -1)
    kappa = np.array([0, *KAPPA.values()])[labels[labels > 0]]
    total = sparse.csr_array((len(kappa),) * 2)
    for axis, h in enumerate(spacing):
        along = np.moveaxis(numbers, axis, 0)
        is_face = (along[:-1] >= 0) & (along[1:] >= 0)
        pairs = np.column_stack([along[:-1][is_face], along[1:][is_face]])
        entries = np.tile([-1.0, 1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
        G = sparse.csr_array(entries, (len(pairs), len(kappa)))
        total = total + G.T @ (G * (2 / (1 / kappa[pairs]).sum(axis=1) / h**2)[:, None])
    return sparse.csr_array(total)


def simulate(labels: Array, affine: Array, times: Sequence[float]) -> Iterator[Array]:
    """The concentration in the labelled voxels at rising times, by the explicit midpoint rule."""
    inside = labels > 0
    A, surface = laplacian(labels, np.linalg.norm(affine[:3, :3], axis=0)), ~ndimage.binary_erosion(inside)[inside]
    height = (np.argwhere(inside) @ affine[2, :3])[surface]
    peak = 8 + 16 * (height - height.min()) / np.ptp(height)

    def advanced(y: Array, slope_at: Array, step: float, t: float) -> Array:
        y = y - step * (A @ slope_at + REACTION * slope_at)
        y[surface] = t / peak * np.exp(1 - t / peak)
        return y

    y, now = np.zeros(A.shape[0]), 0.0
    for end in times:
        count = ceil((end - now) / min(LONGEST_STEP, 0.5 / A.diagonal().max()))
        for t in np.linspace(now, end, count + 1)[1:]:
            step = (end - now) / count
            y = advanced(y, advanced(y, y, step / 2, t - step / 2), step, t)
        now = end
        yield y


def write_study(source: Path, folder: Path, coarsening: int) -> None:
    """The segmentation, the scans and the problem file; and the truth between two visits, as truth.npy."""
    labels, affine = anatomy(source / "tissue.nii.gz", coarsening)
    nibabel.save(nibabel.Nifti1Image(labels, affine), folder / "tissue.nii.gz")
    times, random = sorted([*VISITS, BETWEEN]), np.random.default_rng(0)
    states = dict(zip(times, simulate(labels, affine, times), strict=True))
    for k, t in enumerate(VISITS):
        scan = np.zeros(labels.shape, np.float32)
        scan[labels > 0] = states[t] + NOISE * random.standard_normal(len(states[t]))
        nibabel.save(nibabel.Nifti1Image(scan, affine), folder / f"visit{k}.nii.gz")
    np.save(folder / "truth.npy", states[BETWEEN])
    (folder / "brain.toml").write_text(PROBLEM.lstrip())
