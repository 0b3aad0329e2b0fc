"""The faces that bound a set of voxels."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches


@dataclass(frozen=True, eq=False)
class Faces:
    """Faces between a voxel and the outside. Direction 2k points down the axis k, and 2k + 1 up."""

    voxels: Array
    directions: Array

    def __getitem__(self, chosen: Array | slice) -> Faces:
        return Faces(self.voxels[chosen], self.directions[chosen])

    def __len__(self) -> int:
        return len(self.voxels)


def outer_faces(labels: Array, voxels: Array) -> Faces:
    """`voxels` are the rising flat indices of the labels that are not zero, and count by their places in that list.

    An axis of length one is a slice through something thicker, not two surfaces.
    """
    shape, is_inner, found = labels.shape, _is_inner(labels).ravel(), []
    for part in batches(len(voxels), 1):
        places = part.start + np.flatnonzero(~is_inner.take(voxels[part]))
        indices, is_open = voxels[places], np.zeros((len(places), 2 * len(shape)), bool)
        for axis, position in enumerate(np.unravel_index(indices, shape)):
            for end in (0, 1) if shape[axis] > 1 else ():
                beyond = labels.take(indices + (2 * end - 1) * prod(shape[axis + 1 :]), mode="clip")
                is_open[:, 2 * axis + end] = (position == end * (shape[axis] - 1)) | (beyond == 0)
        rows, directions = np.divmod(np.flatnonzero(is_open), 2 * len(shape))
        found.append((places[rows].astype(np.int32), directions.astype(np.int8)))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))


def _is_inner(labels: Array) -> Array:
    """Where all neighbours lie in the mask. Shifting the whole image is far quicker than asking voxel by voxel."""
    is_inner = np.ones(labels.shape, bool)
    flat, is_inside = is_inner.ravel(), labels.ravel() != 0
    for axis in np.flatnonzero(np.array(labels.shape) > 1):
        stride = prod(labels.shape[axis + 1 :])
        flat[stride:] &= is_inside[:-stride]
        flat[:-stride] &= is_inside[stride:]
        np.moveaxis(is_inner, axis, 0)[[0, -1]] = False
    return is_inner
