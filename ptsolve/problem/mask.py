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
from ptsolve.problem.images import SHIPPED, Images, Source, kept_by, read_source
from ptsolve.problem.values import Pixels
from ptsolve.readers.image_files import ImageFile, Placement, read_labels
from ptsolve.splines.patch import Patch
from ptsolve.splines.shapes import box, parallelepiped

MAX_REGIONS = 4096
WHOLE = "all"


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
        return np.flatnonzero(self.labels)

    @property
    def steps(self) -> Array:
        """The edges of one voxel, as columns."""
        return np.asarray(self.patch.edges) / self.labels.shape

    def centres(self, voxels: Array, shift: Array | float = 0.0) -> tuple[Array, ...]:
        """x, y, z of some voxels' centres, moved by `shift` voxels along the axes."""
        indices = np.array(np.unravel_index(voxels, self.labels.shape), float)
        corner = self.patch.control_points.reshape(-1, self.labels.ndim)[0]
        centres = self.steps @ indices
        centres += (corner + self.steps @ (0.5 + np.broadcast_to(shift, len(corner))))[:, None]
        return tuple(centres)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A mask before it has a place. `file` is without its values."""

    labels: Array
    regions: tuple[str, ...]
    file: ImageFile


def read_segmentation(
    source: Source, regions: Mapping[str, Sequence[int]] | None, by_label: bool, folder: Path
) -> Segmentation:
    """Without `regions`, each label is a region of its own if asked `by_label`, and else all voxels are one."""
    if regions or by_label:
        given = source.values if isinstance(source, Pixels) else source
        file = (
            read_source(source, folder) if isinstance(source, str) and source in SHIPPED else read_labels(given, folder)
        )
        regions = regions or _each_label(file)
        labels = _numbered(file, regions)
    else:
        file = read_source(source, folder)
        labels = file.nonzero().view(np.uint8)
    if not labels.any():
        raise InputError(f"{file.name} is empty: it has no voxel that is not zero")
    emptied = replace(file, values=np.broadcast_to(0.0, labels.shape))
    return Segmentation(np.ascontiguousarray(labels), tuple(regions or [WHOLE]), emptied)


def _each_label(file: ImageFile) -> dict[str, Sequence[int]]:
    found = [label for label in np.unique(file.values).tolist() if label]
    if len(found) > MAX_REGIONS:
        raise InputError(f"{file.name} holds {len(found):,} labels, past the limit of {MAX_REGIONS:,} regions")
    return {str(label): [label] for label in found}


def _numbered(file: ImageFile, regions: Mapping[str, Sequence[int]]) -> Array:
    require_distinct(regions, "label")
    labels = np.zeros(file.values.shape, np.min_scalar_type(len(regions)))
    for index, (name, members) in enumerate(regions.items(), 1):
        if not (inside := np.isin(file.values, members)).any():
            present = np.unique(file.values)
            listed = ", ".join(map(str, present[:12])) + " …" * (len(present) > 12)
            raise InputError(f"the region {name} is empty: {file.name} holds the labels {listed}")
        labels[inside] = index
    return labels


def require_distinct(regions: Mapping[str, Sequence[int]], noun: str) -> None:
    owners: dict[int, str] = {}
    for name, members in regions.items():
        for member in members:
            if owners.setdefault(member, name) != name:
                raise InputError(f"{noun} {member} is in both the regions {owners[member]} and {name}")


def seen_voxels(images: Images, mask: Source | None, folder: Path) -> Segmentation:
    """The voxels that a mask of the observation keeps at any instant, or without one those that are ever finite."""
    file = None if mask is None else read_source(mask, folder)
    seen = kept_by(file, images) if file else np.isfinite(images.values)
    inside = seen.reshape(-1, *images.shape).any(axis=0)
    return Segmentation(inside.view(np.uint8), (WHOLE,), ImageFile((file or images).name, inside, images.placement))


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
    if placement is None:
        return Mask(labels, segmentation.regions, box(size or ()), None)
    axes, origin = placement.affine[:d, :d], placement.affine[:d, 3]
    return Mask(
        labels, segmentation.regions, parallelepiped(origin - axes.sum(axis=1) / 2, axes * labels.shape), placement
    )
