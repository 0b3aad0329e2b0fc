"""Exports on the voxel grid of the input: images, and means over the labels of a segmentation."""

from __future__ import annotations

import gzip
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.images import voxel_centres
from ptsolve.readers.image_files import Placement, read_labels
from ptsolve.readers.images.grids import require_same_grid
from ptsolve.readers.images.nifti import nifti_bytes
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
            content = nifti_bytes(frames, voxels.placement or Placement(voxels.affine(view.model)), times)
            stream.write(gzip.compress(content, 1) if path.suffix.lower() == ".gz" else content)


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
    file = read_labels(name, Path())
    require_same_grid(file, "the result", voxels.shape, voxels.placement)
    return file.values.reshape(voxels.shape)
