"""Synthetic image series with a known answer."""

import nibabel
import numpy as np
from scipy.spatial.transform import Rotation

from support.problems import changed

KAPPA, REACTION, NOISE = 4e-4, 0.01, 0.01
HOURS = [0.0, 4.4, 23.9, 47.9, 69.9]

OBLIQUE = np.eye(4)
OBLIQUE[:3] = np.c_[Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix() @ np.diag([-2.0, 1.5, 3.0]), [10, -20, 5]]


def centres(shape):
    return np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij"), axis=-1)


def truth(t, x):
    """A Gaussian with peak 1 in the unit box with insulated walls, by the method of images."""
    variance = 0.09**2 + 2 * KAPPA * t
    mirrored = sum(np.exp(-((x - centre) ** 2) / (2 * variance)) for centre in (-1.52, -0.48, 0.48, 1.52, 2.48))
    return np.exp(-REACTION * t) * (0.09 / np.sqrt(variance) * mirrored).prod(axis=-1)


def series(shape, masked=False):
    x = centres(shape)
    frames = np.array([truth(t, x) for t in HOURS]) + NOISE * np.random.default_rng(0).normal(size=(5, *shape))
    return np.where(masked & (np.linalg.norm(x - 0.5, axis=-1) > 0.45), np.nan, frames)


def tables_for(frames, **changes):
    tables = {
        "geometry": {"size": [1.0] * (frames.ndim - 1)},
        "equation": {"kappa": KAPPA, "reaction": REACTION, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": frames, "instants": HOURS, "noise": NOISE},
        "objective": {"alpha": 30.0},
    }
    return changed(tables, **changes)


def save_nifti(name, values, affine=OBLIQUE):
    nibabel.save(nibabel.Nifti1Image(values, affine), name)
    return name
