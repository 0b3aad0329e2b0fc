"""Loads an image of diffusion tensors: its components, its frame, and the repair of its faults."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem import values as v
from ptsolve.problem.images import read_source
from ptsolve.problem.tensors import ImageTensor, is_definite, voxel_indices
from ptsolve.readers.image_files import ImageFile
from ptsolve.splines.patch import Patch

ORDERS = {"fsl": "xx xy xz yy yz zz", "mrtrix": "xx yy zz xy xz yz", "nifti": "xx xy yy xz yz zz"}
FRAMES = ("world", "voxel", "fsl")
USUAL_FRAME = {"fsl": "fsl", "mrtrix": "world", "nifti": "voxel", None: "world"}
SYMMETRIC_MATRIX = 1005  # the NIfTI intent code
FLOOR = 1e-2  # of the median diffusivity: the least eigenvalue of a repaired tensor


def load_tensor(
    source: str | v.Pixels, order: str | None, frame: str | None, patch: Patch, points: Sequence[Array], folder: Path
) -> ImageTensor:
    """An image without an affine fills `patch`. `points` stand for the domain, where faults are counted."""
    file, d = read_source(source, folder), patch.dimension
    values, order = _matrices(file, d, order)
    to_world = _to_world(file, values.shape[:d], patch)
    account = f"tensor: {file.name}, {' x '.join(map(str, values.shape[:d]))} scalars"
    if values.shape[-1] > 1:
        frame = frame or USUAL_FRAME[order]
        axes = _axes(to_world[:d, :d], frame)
        values = axes @ values @ axes.T
        account = (
            f"{account.removesuffix('scalars')}tensors ({ORDERS.get(order or '', 'matrices')}) in the {frame} frame"
        )
    to_index = np.linalg.inv(to_world)[:d]
    values, warnings = _repaired(values, voxel_indices(to_index, points).reshape(d, -1), file.name)
    return ImageTensor(values, to_index, file.files, (*file.warnings, *warnings), (account,))


def _matrices(file: ImageFile, d: int, order: str | None) -> tuple[Array, str | None]:
    """The image as (*voxels, k, k), and the order in which its components were listed."""
    values = np.asarray(file.values, float)
    values = values.reshape(*(*values.shape, 1, 1)[:d], *(n for n in values.shape[d:] if n > 1))
    voxels, components = values.shape[:d], values.shape[d:]
    if components in ((), (d, d), (d * d,)):
        values = values.reshape(*voxels, *((d, d) if components else (1, 1)))
        return (values + values.swapaxes(-1, -2)) / 2, None
    if components != (d * (d + 1) // 2,):
        raise InputError(
            f"{file.name} has shape {file.values.shape}; a {d}D tensor has 1 or {d * (d + 1) // 2} components, last"
        )
    order = order or ("nifti" if file.intent == SYMMETRIC_MATRIX else None)
    if order is None:
        likeliest = max(ORDERS, key=lambda name: is_definite(_unpacked(values, name, d)).sum())
        listed = ", ".join(f'"{name}" ({entries})' for name, entries in ORDERS.items())
        raise InputError(
            f"{file.name} does not say in which order its components come; set equation.tensor_order to one of "
            f'{listed}. Most tensors are positive definite with "{likeliest}"'
        )
    return _unpacked(values, order, d), order


def _unpacked(values: Array, order: str, d: int) -> Array:
    listed = [pair for pair in ORDERS[order].split() if d == 3 or "z" not in pair]
    return values[..., [[listed.index(min(a + b, b + a)) for b in "xyz"[:d]] for a in "xyz"[:d]]]


def _to_world(file: ImageFile, shape: tuple[int, ...], patch: Patch) -> Array:
    d = len(shape)
    if file.placement:
        kept = [*range(d), 3]
        return file.placement.affine[np.ix_(kept, kept)]
    if patch.edges is None:
        raise InputError(f"{file.name} has no affine, so it can fill only a box or the grid of a mask")
    affine, steps = np.eye(d + 1), patch.edges / shape
    affine[:d] = np.c_[steps, patch.control_points.reshape(-1, d)[0] + steps.sum(axis=1) / 2]
    return affine


def _axes(steps: Array, frame: str) -> Array:
    """The frame's axes as columns. FSL's are the voxel axes, the first reversed if they are right-handed."""
    if frame == "world":
        return np.eye(len(steps))
    left, _, right = np.linalg.svd(steps / np.linalg.norm(steps, axis=0))
    axes = left @ right
    if frame == "fsl" and np.linalg.det(steps) > 0:
        axes[:, 0] *= -1
    return axes


def _repaired(values: Array, indices: Array, name: str) -> tuple[Array, list[str]]:
    """Empty voxels take the nearest tensor, and indefinite ones get a floor under their eigenvalues."""
    from scipy.ndimage import distance_transform_edt

    shape, k = values.shape[:-2], values.shape[-1]
    is_empty = ~np.isfinite(values).all(axis=(-1, -2)) | ~values.any(axis=(-1, -2))
    is_good = is_definite(values) & ~is_empty
    nearest = np.rint(indices).astype(int)
    is_covered = ((nearest >= 0) & (nearest < np.array(shape)[:, None])).all(axis=0)
    met = tuple(nearest[:, is_covered])
    total, good, empty = len(is_covered), is_good[met].sum(), is_empty[met].sum()
    outside, indefinite = total - is_covered.sum(), is_covered.sum() - good - empty
    if 2 * good < total:
        raise InputError(
            f"{name} gives a positive definite tensor at only {good:,} of the domain's {total:,} voxels or points: "
            f"{outside:,} lie outside it, {empty:,} are zero or NaN and {indefinite:,} indefinite. "
            "Check its registration and equation.tensor_order"
        )
    floor = FLOOR * np.median(np.trace(values[is_good], axis1=-2, axis2=-1)) / k
    is_indefinite = ~is_good & ~is_empty
    w, V = np.linalg.eigh(values[is_indefinite])
    values[is_indefinite] = (V * np.maximum(w, floor)[:, None]) @ V.swapaxes(-1, -2)
    if is_empty.any():
        values = values[tuple(distance_transform_edt(is_empty, return_distances=False, return_indices=True))]
    faults = {
        f"lie in an indefinite tensor, whose eigenvalues were raised to {floor:.2g}": indefinite,
        "lie where it is zero or NaN, and take the nearest tensor": empty,
        "lie outside it, and take the nearest tensor": outside,
    }
    return values, [f"{name}: {n:,} of the domain's {total:,} voxels {what}" for what, n in faults.items() if n]
