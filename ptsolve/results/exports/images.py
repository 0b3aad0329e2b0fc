"""Exports on the voxel grid of the input: images, and means over the labels of a segmentation."""

from __future__ import annotations

import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.extras import require
from ptsolve.problem.images import require_same_grid, voxel_centres
from ptsolve.readers.image_files import read_image
from ptsolve.results.atomic import atomic
from ptsolve.results.header import Voxels
from ptsolve.results.sampling import View
from ptsolve.results.tables import write_csv


def _voxels(view: View) -> Voxels:
    """The input's grid; for a box without images, one voxel per element."""
    if view.voxels:
        return view.voxels
    if view.patch.edges is None:
        raise InputError("a curved domain has no voxel grid; export it as .vtkhdf or .pvd")
    return Voxels(view.picture.cells(), None, 1, np.zeros(0))


def write_images(view: View, path: Path, times: Sequence[float], field: str) -> None:
    """Single precision. NIfTI has time as its fourth axis, unless there is one time only; .npy as its first."""
    voxels = _voxels(view)
    frames = np.empty((len(times), *voxels.shape), np.float32)
    for frame, t in zip(frames, times, strict=True):
        frame[:] = getattr(view.fields, field)(t).on_grid(voxel_centres(voxels.shape))
    with atomic(path) as stream:
        if path.suffix.lower() == ".npy":
            np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(frames))
            stream.write(frames.data)
        else:
            content = _nifti(view, voxels, frames, times)
            stream.write(gzip.compress(content, 1) if path.suffix.lower() == ".gz" else content)


def _nifti(view: View, voxels: Voxels, frames: Array, times: Sequence[float]) -> bytes:
    nibabel, affine = require("nibabel"), voxels.affine(view.model)
    volumes = np.moveaxis(frames.reshape(len(frames), *(*voxels.shape, 1, 1)[:3]), 0, -1)
    image = nibabel.Nifti1Image(volumes if len(times) > 1 else volumes[..., 0], affine)
    code = voxels.placement.code or 2 if voxels.placement else 2
    image.set_sform(affine, code)
    image.set_qform(affine, code if view.patch.box_lengths is not None else 0)  # a qform cannot shear
    image.header.set_xyzt_units(voxels.placement.unit if voxels.placement else "unknown")
    steps = np.diff(times)
    image.header["toffset"] = times[0]
    if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
        image.header["pixdim"][4] = steps[0]
    comment = "times: " + " ".join(map(repr, times))  # NIfTI has no field for irregular ones
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment.encode()))
    return image.to_bytes()


def write_means(view: View, path: Path, times: Sequence[float], labels: str | None) -> None:
    """One row per time and label. Label 0 and NaN are background; without labels, all voxels have label 1."""
    voxels = _voxels(view)
    image = np.ones(voxels.shape) if labels is None else _read_labels(labels, voxels)
    inside = image != 0
    names, index, counts = np.unique(image[inside], return_inverse=True, return_counts=True)
    rows = []
    for t in times:
        fields = (field(t).on_grid(voxel_centres(voxels.shape)) for field in (view.fields.state, view.fields.control))
        state, control = (np.bincount(index, values[inside]) / counts for values in fields)
        rows += [
            {"time": t, "label": int(name), "voxels": counts[k], "state": state[k], "control": control[k]}
            for k, name in enumerate(names)
        ]
    write_csv(path, rows)


def _read_labels(name: str, voxels: Voxels) -> Array:
    file = read_image(name, Path())
    require_same_grid(file, "the result", voxels.shape, voxels.placement)
    values = np.nan_to_num(file.values).reshape(voxels.shape)
    if np.abs(values - np.round(values)).max() > 1e-2 or not np.round(values).any():
        raise InputError(f"{name} is not a segmentation: it must hold whole numbers, not all of them zero")
    return np.round(values)
