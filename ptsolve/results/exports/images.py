"""Images on the voxel grid of the input, in single precision, written a frame at a time."""

from __future__ import annotations

import gzip
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.extras import require
from ptsolve.problem.images import voxel_centres
from ptsolve.readers.image_files import Placement
from ptsolve.readers.images.nifti import nifti_header
from ptsolve.results.atomic import atomic
from ptsolve.results.regions import voxels_of
from ptsolve.results.view import View
from ptsolve.spaces.voxels.picture import VoxelField


def write_images(view: View, path: Path, times: Sequence[float], field: str) -> None:
    """NIfTI has time as its fourth axis, unless there is one time only; .npy as its first."""
    shape, ending = voxels_of(view).shape, path.suffix.lower()
    frames, placement = _frames(view, shape, times, field), view.placement or _placement_in_box(view, shape)
    with atomic(path) as stream:
        if ending == ".npy":
            _write_npy(stream, frames, (len(times), *shape))
        elif ending in (".tif", ".tiff"):
            _write_tiff(stream, frames, shape, placement, times)
        else:
            with gzip.GzipFile("", "wb", 1, stream) if ending == ".gz" else nullcontext(stream) as nifti:
                nifti.write(nifti_header(shape, placement, times))
                for frame in frames:
                    nifti.write(frame.tobytes("F"))


def _frames(view: View, shape: tuple[int, ...], times: Sequence[float], name: str) -> Iterator[Array]:
    for t in times:
        field = getattr(view.fields, name)(t)
        yield (field.image() if isinstance(field, VoxelField) else field.on_grid(voxel_centres(shape))).astype("f4")


def _placement_in_box(view: View, shape: tuple[int, ...]) -> Placement:
    """For voxels that fill the patch."""
    affine, d, patch = np.eye(4), len(shape), view.patches[0]
    affine[:d, :d] = np.asarray(patch.edges) / shape
    affine[:d, 3] = patch.control_points[(0,) * d] + affine[:d, :d].sum(axis=1) / 2
    return Placement(affine)


def _write_npy(stream: Any, frames: Iterable[Array], shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(stream, {"descr": np.dtype("f4").str, "fortran_order": False, "shape": shape})
    for frame in frames:
        stream.write(frame.tobytes())


def _write_tiff(
    stream: Any, frames: Iterable[Array], shape: tuple[int, ...], placement: Placement, times: Sequence[float]
) -> None:
    """An ImageJ hyperstack, with x along a row as in the pictures that are read."""
    (nx, ny, nz), (dx, dy, dz) = (*shape, 1, 1)[:3], np.linalg.norm(placement.affine[:3, :3], axis=0).tolist()
    metadata = {"axes": "TZYX", "spacing": dz, "Info": "times: " + " ".join(repr(float(t)) for t in times)}
    metadata["unit"] = "unit" if placement.unit == "unknown" else placement.unit
    if len(steps := np.diff(times)) and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
        metadata["finterval"] = float(steps[0])
    pages = (page.tobytes() for frame in frames for page in frame.reshape(nx, ny, nz).T)
    layout = {"shape": (len(times), nz, ny, nx), "dtype": "f4", "rowsperstrip": ny, "resolution": (1 / dx, 1 / dy)}
    require("tifffile").imwrite(stream, pages, imagej=True, metadata=metadata, **layout)
