"""A series of images on one voxel grid."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.examples import tracer
from ptsolve.formulas.formula import MAX_MAGNITUDE
from ptsolve.problem.values import Pixels
from ptsolve.readers.image_files import ImageFile, Placement, as_floats, read_image
from ptsolve.splines.patch import Patch
from ptsolve.splines.shapes import parallelepiped

SHIPPED = "example:tracer"


@dataclass(frozen=True, eq=False)
class Images:
    """`values` has shape (instants, *voxels) and is NaN where unobserved. The voxels fill the patch."""

    name: str
    values: Array
    placement: Placement | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def extent(self) -> Patch:
        """The patch that ends at the outer faces of the voxels, in world coordinates."""
        if self.placement is None:
            raise InputError('"image" needs NIfTI files; for other images use kind = "box" and a size')
        axes, origin = self.placement.affine[:3, :3], self.placement.affine[:3, 3]
        return parallelepiped(origin - axes.sum(axis=1) / 2, axes * self.shape)


def voxel_centres(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The centres as parameters in [0, 1], one array per axis."""
    return tuple((np.arange(n) + 0.5) / n for n in shape)


def read_source(source: str | Pixels, folder: Path) -> ImageFile:
    if isinstance(source, Pixels):
        return ImageFile("the array", as_floats(source.values))
    if source == SHIPPED:
        return ImageFile(source, np.stack(tracer.scans(), axis=-1), Placement(tracer.AFFINE, unit="mm"))
    return read_image(source, folder)


def read_images(source: str | tuple[str, ...] | Pixels, folder: Path) -> Images:
    files = [read_source(one, folder) for one in (source if isinstance(source, tuple) else [source])]
    first = files[0]
    for file in files:
        if len(files) > 1 and file.placement and file.values.ndim == 4:
            raise InputError(f"{file.name} holds {file.values.shape[3]} instants; in a list, each file holds one")
        require_same_grid(file, first.name, first.values.shape, first.placement)
        if (np.abs(file.values) > np.float64(MAX_MAGNITUDE)).any() or np.isinf(file.values).any():
            raise InputError(f"{file.name} holds infinite values; mark unobserved voxels with NaN")
    if first.placement and first.values.ndim == 4:
        values = np.ascontiguousarray(np.moveaxis(first.values, -1, 0))
    elif first.placement or isinstance(source, tuple):
        values = np.ascontiguousarray([file.values.reshape(first.values.shape) for file in files])
    else:
        values = np.ascontiguousarray(first.values)
    if not 2 <= values.ndim <= 4:
        raise InputError(f"{first.name} gives the shape {values.shape}; expected (instants, nx[, ny[, nz]])")
    return Images(first.name if len(files) == 1 else f"{first.name} … {files[-1].name}", values, first.placement)


def require_same_grid(file: ImageFile, name: str, shape: tuple[int, ...], placement: Placement | None) -> None:
    """Shapes must be equal, and affines agree to a hundredth of a voxel across the image."""
    if _squeezed(file.values.shape) != _squeezed(shape):
        raise InputError(f"{file.name} has shape {file.values.shape}, but {name} has {shape}")
    if file.placement and placement:
        drift = np.abs(np.linalg.solve(placement.affine, file.placement.affine) - np.eye(4))
        if (drift @ [*(*shape, 1, 1)[:3], 1]).max() > 0.01:
            raise InputError(f"{file.name} has another affine than {name}; resample them to one grid first")


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return _squeezed(shape[:-1]) if shape[-1:] == (1,) else shape


def masked(images: Images, mask: ImageFile) -> Images:
    """NaN wherever the mask is zero or NaN. It holds one image for all instants, or one for each."""
    if mask.placement and mask.values.ndim == 4:
        shape = (*(*images.shape, 1, 1)[:3], len(images.values))
        require_same_grid(mask, images.name, shape, images.placement)
        keep = np.moveaxis(mask.values, -1, 0).reshape(images.values.shape)
    elif mask.placement is None and mask.values.shape == images.values.shape:
        keep = mask.values
    else:
        require_same_grid(mask, images.name, images.shape, images.placement)
        keep = mask.values.reshape(images.shape)
    return Images(images.name, np.where(np.abs(keep) > 0, images.values, np.nan), images.placement)
