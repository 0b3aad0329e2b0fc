"""A domain that is a set of voxels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.faces import Faces, outer_faces
from ptsolve.problem.images import SHIPPED, Images, Source, filled_patch, read_source
from ptsolve.problem.values import Pixels
from ptsolve.readers.image_files import ImageFile, Placement
from ptsolve.readers.images.image import in_c_order
from ptsolve.readers.labels import read_labels
from ptsolve.splines.patch import Patch
from ptsolve.splines.shapes import box

MAX_REGIONS = 4096
WHOLE = "all"

Regions = Mapping[str, Sequence[int]]
"""The labels or patches that each region is made of."""


@dataclass(frozen=True, eq=False)
class Mask:
    """`labels` is 0 outside the domain, and else counts the `regions` from 1. All its voxels fill `patch`."""

    labels: Array
    regions: tuple[str, ...]
    patch: Patch
    placement: Placement | None

    @cached_property
    def voxels(self) -> Array:
        """The flat indices of the domain's voxels, rising."""
        return np.flatnonzero(self.labels != 0)  # which is far quicker on booleans

    @cached_property
    def faces(self) -> Faces:
        return outer_faces(self.labels, self.voxels)

    @property
    def steps(self) -> Array:
        """The edges of one voxel, as columns."""
        return np.asarray(self.patch.edges) / self.labels.shape

    @property
    def corner(self) -> Array:
        """The outer one of the first voxel."""
        return self.patch.control_points.reshape(-1, self.labels.ndim)[0]

    def centres(self, voxels: Array) -> tuple[Array, ...]:
        """x, y, z of some voxels' centres."""
        centres = self.steps @ np.array(np.unravel_index(voxels, self.labels.shape), float)
        centres += (self.corner + self.steps @ np.full(self.labels.ndim, 0.5))[:, None]
        return tuple(centres)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A mask before it has a place. `file` is without its values."""

    labels: Array
    regions: tuple[str, ...]
    file: ImageFile

    @classmethod
    def whole(cls, inside: ImageFile) -> Segmentation:
        """One region, of the voxels that are true."""
        return cls(inside.values.view(np.uint8), (WHOLE,), inside)


def read_segmentation(source: Source, regions: Regions | None, by_label: bool, folder: Path) -> Segmentation:
    """Without `regions`, each label is a region of its own if asked `by_label`, and else all voxels are one."""
    if regions or by_label:
        given = source.values if isinstance(source, Pixels) else source
        file = (
            read_source(source, folder) if isinstance(source, str) and source in SHIPPED else read_labels(given, folder)
        )
        labels, regions = _by_region(file, regions)
    else:
        file = read_source(source, folder)
        labels = in_c_order(file.nonzero()).view(np.uint8)
    if not labels.any():
        raise InputError(f"{file.name} is empty: it has no voxel that is not zero")
    emptied = replace(file, values=np.broadcast_to(0.0, labels.shape))
    return Segmentation(labels, tuple(regions or [WHOLE]), emptied)


def _by_region(file: ImageFile, regions: Regions | None) -> tuple[Array, Regions]:
    """Each voxel's region, counted from 1. Labels come in long runs, so only the first of each run is looked up."""
    flat = file.values.ravel()
    starts = np.append(0, 1 + np.flatnonzero(flat[1:] != flat[:-1]))
    present, places = np.unique(flat[starts], return_inverse=True)
    regions = regions or _each_label(present, file.name)
    require_distinct(regions, "label")
    numbers = np.zeros(len(present), np.min_scalar_type(len(regions)))
    for number, (name, members) in enumerate(regions.items(), 1):
        if not (inside := np.isin(present, members)).any():
            listed = ", ".join(map(str, present[:12])) + " …" * (len(present) > 12)
            raise InputError(f"the region {name} is empty: {file.name} holds the labels {listed}")
        numbers[inside] = number
    return np.repeat(numbers[places], np.diff(starts, append=len(flat))).reshape(file.values.shape), regions


def _each_label(present: Array, name: str) -> Regions:
    found = present[present != 0].tolist()
    if len(found) > MAX_REGIONS:
        raise InputError(f"{name} holds {len(found):,} labels, past the limit of {MAX_REGIONS:,} regions")
    return {str(label): [label] for label in found}


def require_distinct(regions: Regions, noun: str) -> None:
    owners: dict[int, str] = {}
    for name, members in regions.items():
        for member in members:
            if owners.setdefault(member, name) != name:
                raise InputError(f"{noun} {member} is in both the regions {owners[member]} and {name}")


def placed(segmentation: Segmentation, size: Sequence[float] | None, images: Images | None) -> Mask:
    """In the box of `size`, or else where the mask's file or the images say."""
    labels, name = segmentation.labels, segmentation.file.name
    known = [at for at in (images and images.placement, segmentation.file.placement) if at]
    placement = None if size else max(known, key=lambda at: at.is_world, default=None)
    if not size and not placement:
        raise InputError(f"{name} has no affine or pixel size; give the box that all its voxels fill as geometry.size")
    d = placement.dimension if placement else len(size or ())
    if prod(labels.shape[d:]) > 1 or (size and labels.ndim < d):
        raise InputError(f"{name} has shape {labels.shape}, but the domain is {d}D")
    labels = labels.reshape((*labels.shape, 1, 1)[:d])
    patch = filled_patch(placement, labels.shape) if placement else box(size or ())
    return Mask(labels, segmentation.regions, patch, placement)
