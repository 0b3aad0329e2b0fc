"""The voxels of a mask: their numbers, their neighbours, and the faces that bound them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.mask import Mask
from ptsolve.splines.patch import SIDES
from ptsolve.splines.shapes import parallelepiped

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Faces:
    """Faces between a voxel and the outside. Direction 2k points down the axis k, and 2k + 1 up."""

    voxels: Array
    directions: Array

    def __getitem__(self, chosen: Array) -> Faces:
        return Faces(self.voxels[chosen], self.directions[chosen])

    def __len__(self) -> int:
        return len(self.voxels)


class VoxelGrid:
    """Numbers the unknown voxels first and the prescribed ones last, each in the order of the image.

    `indices` are their flat indices in the image, and `neighbours` (2d, size) their neighbours' numbers. Each of
    the `faces` belongs to one of the boundary's `parts`, and each prescribed voxel is `owned` by one.
    """

    def __init__(self, mask: Mask, boundary: Boundary, parts: Array | None = None) -> None:
        self.mask, self.shape, self.dimension = mask, mask.labels.shape, mask.labels.ndim
        self.indices, self.size = mask.voxels, len(mask.voxels)
        self.volume = float(abs(np.linalg.det(mask.steps)))
        neighbours = _neighbours(mask.voxels, self.shape)
        # An axis of length one is a slice through something thicker, not two surfaces.
        directions, voxels = np.nonzero((neighbours == OUTSIDE) & (np.repeat(self.shape, 2) > 1)[:, None])
        self.parts = self._parts(Faces(voxels, directions), boundary) if parts is None else parts

        owners = np.full(self.size, OUTSIDE)
        for part, side in enumerate(boundary.values()):
            if side.kind == "dirichlet":
                owners[voxels[self.parts == part]] = part
        order = np.argsort(owners != OUTSIDE, kind="stable")
        self.unknowns = int(np.count_nonzero(owners == OUTSIDE))
        if not self.unknowns:
            raise InputError(
                f"geometry.mask: all {self.size:,} voxels lie on the prescribed surface, so nothing is left to "
                'solve for; for walls, set boundary.kind = "neumann"'
            )
        self._numbers = np.full(self.size + 1, OUTSIDE, np.int32)  # the last one stands for OUTSIDE itself
        self._numbers[order] = np.arange(self.size)
        self.indices, self.owned = mask.voxels[order], owners[order[self.unknowns :]]
        self.neighbours = self._numbers[neighbours[:, order]]
        self.faces = Faces(self._numbers[voxels], directions)

    def _parts(self, faces: Faces, boundary: Boundary) -> Array:
        parts = np.zeros(len(faces), np.int32)
        for part, (name, side) in list(enumerate(boundary.items()))[1:]:
            if side.where:
                holds = np.broadcast_to(side.where(0.0, self.face_centres(faces)) != 0, len(faces))
            else:
                axis, end = divmod(direction := SIDES.index(name), 2)
                position = np.unravel_index(self.indices[faces.voxels], self.shape)[axis]
                holds = (faces.directions == direction) & (position == end * (self.shape[axis] - 1))
            if not holds.any():
                advice = "" if side.where else " on that border of the image; choose faces with a formula `where`"
                raise InputError(f"boundary.{name}: the mask has no face{advice or ' where this holds'}")
            parts[holds] = part
        return parts

    @cached_property
    def regions(self) -> Array:
        """Each voxel's place in mask.regions."""
        return self.mask.labels.ravel()[self.indices] - 1

    def centres(self, voxels: Array | slice = slice(None)) -> tuple[Array, ...]:
        return self.mask.centres(self.indices[voxels])

    def face_centres(self, faces: Faces) -> tuple[Array, ...]:
        outwards = self.mask.steps[:, faces.directions // 2] * (faces.directions % 2 - 0.5)
        return tuple(np.array(self.centres(faces.voxels)) + outwards)

    def number(self, positions: Array) -> Array:
        """The numbers of the voxels at integer positions (d, …), which may lie anywhere."""
        flat = np.ravel_multi_index(tuple(positions), self.shape, mode="clip")
        found = np.minimum(np.searchsorted(self.mask.voxels, flat), self.size - 1)
        is_inside = self.mask.voxels[found] == flat
        for position, count in zip(positions, self.shape, strict=True):
            is_inside &= (position >= 0) & (position < count)
        return np.where(is_inside, self._numbers[found], OUTSIDE)

    def gathered(self, images: Array, voxels: Array | slice = slice(None)) -> Array:
        """Images (k, *shape) → their values (k, voxels)."""
        return images.reshape(len(images), -1).take(self.indices[voxels], axis=1)

    def datasets(self) -> dict[str, Array]:
        corner = self.mask.patch.control_points.reshape(-1, self.dimension)[0]
        return {
            "voxels/shape": np.array(self.shape),
            "voxels/corner": corner,
            "voxels/edges": np.asarray(self.mask.patch.edges),
            "voxels/indices": self.indices,
            "voxels/regions": self.regions,
            "voxels/region_names": np.char.encode(self.mask.regions, "utf-8"),
            **({"voxels/face_parts": self.parts} if len(self.parts) else {}),
        }

    @classmethod
    def restore(cls, datasets: Mapping[str, Any], boundary: Boundary) -> VoxelGrid:
        def read(name: str) -> Array:
            return datasets[f"voxels/{name}"][:]

        regions, names = read("regions"), tuple(name.decode() for name in read("region_names"))
        labels = np.zeros(read("shape"), regions.dtype)
        labels.ravel()[read("indices")] = regions + 1
        mask = Mask(labels, names, parallelepiped(read("corner"), read("edges")), None)
        return cls(mask, boundary, read("face_parts") if "voxels/face_parts" in datasets else np.zeros(0, np.int32))


def _neighbours(voxels: Array, shape: tuple[int, ...]) -> Array:
    """For rising flat indices. Searching among them takes no memory of the image's size."""
    neighbours = np.full((2 * len(shape), len(voxels)), OUTSIDE, np.int32)
    for axis, count in enumerate(shape):
        stride = prod(shape[axis + 1 :])
        found = np.minimum(np.searchsorted(voxels, voxels + stride), len(voxels) - 1)
        lower = np.flatnonzero((voxels[found] == voxels + stride) & (voxels // stride % count < count - 1))
        neighbours[2 * axis + 1, lower], neighbours[2 * axis, found[lower]] = found[lower], lower
    return neighbours
