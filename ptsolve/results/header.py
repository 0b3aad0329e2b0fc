"""All that a result holds, apart from arrays of the state's size."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

from ptsolve.arrays import Array
from ptsolve.problem.problem import Problem
from ptsolve.problem.sensors import Readings
from ptsolve.readers.image_files import Placement
from ptsolve.spaces.model import Model
from ptsolve.spaces.voxels.grid import VoxelGrid
from ptsolve.spaces.voxels.picture import VoxelPicture
from ptsolve.splines.sides import Side


@dataclass(frozen=True, eq=False)
class InMask:
    """Stands for the values (instants, voxels of the domain) of some images, and gives one instant at a time."""

    grid: VoxelGrid
    images: Array

    def __getitem__(self, instant: Any) -> Array:
        return self.grid.gathered(self.images[instant][None])[0]


@dataclass(frozen=True, eq=False)
class Voxels:
    """The grid of the input images or of the mask, and the images for pictures.

    On a mask, `preview` holds their values (instants, voxels of the domain). On a patch it holds every `stride`-th
    voxel, (instants, *grid). From a large file, it gives one instant at a time.
    """

    shape: tuple[int, ...]
    placement: Placement | None
    stride: int = 1
    preview: Array | InMask | None = None

    @classmethod
    def of(cls, problem: Problem, model: Model, max_values: int) -> Voxels | None:
        images, picture = problem.images, model.whole.picture
        if isinstance(picture, VoxelPicture):
            placement = picture.grid.mask.placement or (images.sources[0].placement if images else None)
            return cls(picture.grid.shape, placement, 1, InMask(picture.grid, images.values) if images else None)
        if images is None:
            return None
        stride = 1
        while len(images.values) * prod(-(-n // stride) for n in images.shape) > max(max_values, len(images.values)):
            stride += 1
        preview = images.values[(slice(None), *[slice(None, None, stride)] * len(images.shape))]
        return cls(images.shape, images.placement, stride, preview)


@dataclass(frozen=True, eq=False)
class Header:
    model: Model
    problem: dict[str, Any]
    fingerprint: str
    summary: dict[str, Any]
    residuals: Array
    versions: dict[str, str]
    voxels: Voxels | None
    sides: tuple[Side, ...]  # those that are observed
    readings: Readings | None = None
