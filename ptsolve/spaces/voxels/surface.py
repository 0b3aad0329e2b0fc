"""The faces that bound a mask, the part of the boundary that each belongs to, and the voxels that are prescribed."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.errors import InputError
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.mask import Mask
from ptsolve.splines.patch import SIDES

FREE = -1


@dataclass(frozen=True, eq=False)
class Faces:
    """Faces between a voxel and the outside. Direction 2k points down the axis k, and 2k + 1 up."""

    voxels: Array
    directions: Array

    def __getitem__(self, chosen: Array | slice) -> Faces:
        return Faces(self.voxels[chosen], self.directions[chosen])

    def __len__(self) -> int:
        return len(self.voxels)


class Surface:
    """Voxels count by their places in mask.voxels, and the `faces` rise with them.

    `parts` gives each face's part of the boundary, and `owners` the part that prescribes each voxel, or FREE.
    Every rank holds this, as it does the mask: it takes a few bytes per voxel.
    """

    def __init__(self, mask: Mask, boundary: Boundary, parts: Array | None = None) -> None:
        self.mask, self.faces = mask, _faces(mask)
        self.parts = self._parts(boundary) if parts is None else parts
        self.owners = np.full(len(mask.voxels), FREE, np.min_scalar_type(-len(boundary)))
        for part, side in enumerate(boundary.values()):
            if side.kind == "dirichlet":
                self.owners[self.faces.voxels[self.parts == part]] = part
        self.unknowns = int(np.count_nonzero(self.owners == FREE))
        if not self.unknowns:
            raise InputError(
                f"geometry.mask: all {len(self.owners):,} voxels lie on the prescribed surface, so nothing is left "
                'to solve for; for walls, set boundary.kind = "neumann"'
            )

    def _parts(self, boundary: Boundary) -> Array:
        parts, shape = np.zeros(len(self.faces), np.min_scalar_type(len(boundary))), self.mask.labels.shape
        for part, (name, side) in list(enumerate(boundary.items()))[1:]:
            indices, directions = self.mask.voxels[self.faces.voxels], self.faces.directions
            if side.where:
                holds = np.broadcast_to(side.where(0.0, face_centres(self.mask, indices, directions)) != 0, len(parts))
            else:
                axis, end = divmod(direction := SIDES.index(name), 2)
                holds = (directions == direction) & (np.unravel_index(indices, shape)[axis] == end * (shape[axis] - 1))
            if not holds.any():
                advice = "" if side.where else " on that border of the image; choose faces with a formula `where`"
                raise InputError(f"boundary.{name}: the mask has no face{advice or ' where this holds'}")
            parts[holds] = part
        return parts

    def cut(self, rank: int, ranks: int) -> slice:
        """The voxels of one of some ranks, which get equally many unknown ones."""
        free = np.flatnonzero(self.owners == FREE)
        ends = [0, *free[np.arange(1, ranks) * len(free) // ranks].tolist(), len(self.owners)]
        return slice(ends[rank], ends[rank + 1])


def face_centres(mask: Mask, indices: Array, directions: Array) -> tuple[Array, ...]:
    return tuple(np.array(mask.centres(indices)) + mask.steps[:, directions // 2] * (directions % 2 - 0.5))


def _faces(mask: Mask) -> Faces:
    """An axis of length one is a slice through something thicker, not two surfaces."""
    labels, shape, found = mask.labels.ravel(), mask.labels.shape, []
    for part in batches(len(mask.voxels), 1):
        indices = mask.voxels[part]
        is_open = np.zeros((len(indices), 2 * len(shape)), bool)
        for axis, count in enumerate(shape):
            stride = prod(shape[axis + 1 :])
            position = indices // stride % count
            for end in (0, 1) if count > 1 else ():
                beyond = labels.take(indices + (2 * end - 1) * stride, mode="clip")
                is_open[:, 2 * axis + end] = (position == end * (count - 1)) | (beyond == 0)
        voxels, directions = np.nonzero(is_open)
        found.append(((voxels + part.start).astype(np.int32), directions.astype(np.int8)))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))
