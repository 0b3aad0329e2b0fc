"""A series of images on one voxel grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.examples import brain, tracer
from ptsolve.problem.keys import MAX_ELEMENTS
from ptsolve.problem.values import Pixels
from ptsolve.readers.image_files import ImageFile, Placement, expand, read_file, read_image
from ptsolve.readers.images.grids import require_same_grid, squeezed
from ptsolve.readers.images.image import as_floats, in_c_order
from ptsolve.readers.stacks import STACKER
from ptsolve.splines.patch import Patch
from ptsolve.splines.shapes import parallelepiped

MAX_INSTANTS = MAX_ELEMENTS // 2

Source = str | tuple[str, ...] | Pixels

SHIPPED: dict[Source, tuple[Callable[[], Array], Array]] = {
    "example:tracer": (lambda: np.stack(tracer.scans(), axis=-1), tracer.AFFINE),
    "example:brain": (lambda: np.stack(brain.scans(), axis=-1), brain.AFFINE),
    "example:brain-tissue": (lambda: brain.tissue().copy(), brain.AFFINE),
}


@dataclass(frozen=True, eq=False)
class Images:
    """`values` has shape (instants, *voxels) and is NaN where unobserved. The voxels fill the patch."""

    name: str
    values: Array
    placement: Placement | None
    labels: tuple[str, ...] = ()  # where each image came from
    sources: tuple[ImageFile, ...] = ()  # the files, without their values
    available: int = 0  # the count of images, of which `chosen` were taken
    chosen: range = range(0)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    def extent(self) -> Patch:
        if self.placement is None:
            raise InputError(
                f'"image" needs files with an affine or a pixel size, and {self.name} has neither; '
                'use kind = "box" and a size'
            )
        return filled_patch(self.placement, self.shape)


def filled_patch(placement: Placement, shape: tuple[int, ...]) -> Patch:
    """It ends at the outer faces of the voxels, in world coordinates."""
    d = placement.dimension
    axes, origin = placement.affine[:d, :d], placement.affine[:d, 3]
    return parallelepiped(origin - axes.sum(axis=1) / 2, axes * shape)


def voxel_centres(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The centres as parameters in [0, 1], one array per axis."""
    return tuple((np.arange(n) + 0.5) / n for n in shape)


def read_source(source: Source, folder: Path) -> ImageFile:
    if isinstance(source, Pixels):
        return ImageFile("the array", as_floats(source.values))
    if source in SHIPPED:
        values, affine = SHIPPED[source]
        return ImageFile(str(source), values(), Placement(affine, unit="mm"))
    return read_image(source, folder)


def read_images(
    source: Source, folder: Path, frames: tuple[int, ...] | None = None, count: int | None = None
) -> Images:
    """`frames` is (first, last[, step]). `count`, the number of times, settles what a file's axes leave open."""
    count = None if frames else count
    if isinstance(source, Pixels) or source in SHIPPED:
        images = _from_one(read_source(source, folder), frames, count)
    elif len(names := expand(source, folder)) > 1:
        images = _from_several(names, folder, frames)
    else:
        file = read_file(names[0], folder, is_series=count != 1)
        is_one = names[0] != source and file.dimension is None and (isinstance(source, tuple) or count == 1)
        images = _from_one(replace(file, space_axes=file.values.ndim) if is_one else file, frames, count)
    if not 2 <= images.values.ndim <= 4:
        raise InputError(f"{images.name} gives the shape {images.values.shape}; expected (instants, nx[, ny[, nz]])")
    return images


def series_files(source: Source | None, folder: Path, frames: tuple[int, ...] | None) -> tuple[str, ...]:
    """The files that `read_images` stacks. There are none unless the source stands for several."""
    names = [] if source is None or isinstance(source, Pixels) or source in SHIPPED else expand(source, folder)
    return tuple(names[as_slice(_chosen_files(frames, names))]) if len(names) > 1 else ()


def _chosen(frames: tuple[int, ...] | None, count: int, name: str) -> range:
    first, last, step = (*frames, 1)[:3] if frames else (0, count - 1, 1)
    if last >= count:
        raise InputError(f"observation.frames ends at {last}, but {name} has the frames 0 to {count - 1}")
    return range(first, last + 1, step)


def _chosen_files(frames: tuple[int, ...] | None, names: list[str]) -> range:
    chosen = _chosen(frames, len(names), f"{names[0]} … {names[-1]}")
    if len(chosen) > MAX_INSTANTS:
        raise InputError(f"{len(chosen):,} files are past the limit of {MAX_INSTANTS:,}; set observation.frames")
    return chosen


def as_slice(chosen: range) -> slice:
    return slice(chosen.start, chosen.stop, chosen.step)


def _from_one(file: ImageFile, frames: tuple[int, ...] | None, count: int | None) -> Images:
    is_matlab = file.layout == "matlab"
    is_single = file.values.ndim == file.dimension or (is_matlab and count == 1 != file.values.shape[0])
    values = file.values[None] if is_single else file.instants_first(count)
    if is_matlab and not is_single:
        file = replace(
            file, notes=(f"instants along the {'first' if file.has_instants_first(count) else 'last'} axis",)
        )
    chosen = _chosen(frames, len(values), file.name)
    labels = tuple(file.name if is_single else f"{file.name}, frame {k}" for k in chosen)
    # A copy of a part lets go of the rest.
    kept = in_c_order(values) if len(chosen) == len(values) else values[as_slice(chosen)].copy()
    return Images(file.name, kept, file.placement, labels, (file.emptied(),), len(values), chosen)


def _from_several(names: list[str], folder: Path, frames: tuple[int, ...] | None) -> Images:
    """Only the chosen files are read."""
    chosen = _chosen_files(frames, names)
    labels = tuple(names[as_slice(chosen)])
    values, sources = STACKER.get().stack(labels, folder)
    name = f"{labels[0]} … {labels[-1]}" if len(labels) > 1 else labels[0]
    return Images(name, values, sources[0].placement, labels, sources, len(names), chosen)


def file_warnings(files: Iterable[ImageFile]) -> list[str]:
    """Each warning once, with the first file that it concerns."""
    concerned: dict[str, list[str]] = {}
    for file in files:
        for warning in file.warnings:
            concerned.setdefault(warning, []).append(file.name)
    return [
        f"{names[0]}{f' (and {len(names) - 1} more)' * (len(names) > 1)}: {warning}"
        for warning, names in concerned.items()
    ]


def kept_by(mask: ImageFile, images: Images) -> Array:
    """Where the mask is neither zero nor NaN. It holds one image for all instants, or one for each."""
    several, counts = mask.instants_first(len(images.values)), (len(images.values), images.available)
    is_several = squeezed(mask.values.shape) != squeezed(images.shape) and len(several) in counts
    if is_several and (squeezed(several.shape[1:]) == squeezed(images.shape) or mask.values.ndim == 4):
        require_same_grid(replace(mask, values=several[0]), images.name, images.shape, images.placement)
        several = several if len(several) == len(images.values) else several[as_slice(images.chosen)]
        return in_c_order(replace(mask, values=several).nonzero()).reshape(images.values.shape)
    require_same_grid(mask, images.name, images.shape, images.placement)
    return in_c_order(mask.nonzero()).reshape(images.shape)
