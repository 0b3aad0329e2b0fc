"""The part of the boundary that each face of a mask belongs to, and the voxels that are prescribed."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.mask import Mask
from ptsolve.splines.patch import SIDES

FREE = -1


class Surface:
    """Voxels count by their places in mask.voxels, and the `faces` rise with them.

    `parts` gives each face's part of the boundary, and `owners` the part that prescribes each voxel, or FREE.
    Every rank holds this, as it does the mask: it takes a few bytes per voxel.
    """

    def __init__(self, mask: Mask, boundary: Boundary, parts: Array | None = None) -> None:
        self.mask, self.faces = mask, mask.faces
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
