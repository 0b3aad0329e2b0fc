"""All that a result holds, apart from arrays of the state's size."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.problem.images import Images
from ptsolve.problem.sensors import Readings
from ptsolve.readers.image_files import Placement
from ptsolve.spaces.model import Model


@dataclass(frozen=True, eq=False)
class Voxels:
    """The grid of the input images, and every `stride`-th voxel of them for pictures."""

    shape: tuple[int, ...]
    placement: Placement | None
    stride: int
    preview: Array

    @classmethod
    def of(cls, images: Images, max_values: int) -> Voxels:
        stride = 1
        while len(images.values) * prod(-(-n // stride) for n in images.shape) > max(max_values, len(images.values)):
            stride += 1
        preview = images.values[(slice(None), *[slice(None, None, stride)] * len(images.shape))]
        return cls(images.shape, images.placement, stride, preview)

    def affine(self, model: Model) -> Array:
        """From voxel indices to world coordinates (4, 4), also for images that came without one."""
        if self.placement:
            return self.placement.affine
        affine, d = np.eye(4), len(self.shape)
        affine[:d, :d] = np.asarray(model.space.picture.patches[0].edges) / self.shape
        affine[:d, 3] = affine[:d, :d].sum(axis=1) / 2
        return affine


@dataclass(frozen=True, eq=False)
class Header:
    model: Model
    problem: dict[str, Any]
    fingerprint: str
    summary: dict[str, Any]
    residuals: Array
    versions: dict[str, str]
    voxels: Voxels | None
    readings: Readings | None = None
