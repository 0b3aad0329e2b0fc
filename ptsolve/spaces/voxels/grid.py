"""The voxels of a mask, or one rank's share of them: their numbers and their neighbours."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.parallel.shares import Division, Halo
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.faces import Faces
from ptsolve.problem.mask import Mask
from ptsolve.spaces.voxels.surface import FREE, Surface, face_centres
from ptsolve.splines.shapes import parallelepiped

OUTSIDE = -1


class VoxelGrid:
    """Numbers the unknown voxels, then the prescribed ones, then the ghosts, each in the order of the image.

    A rank owns a run of the mask's voxels, `size` in all. Its ghosts are those of other ranks within so many
    `layers`. Nothing of their size is built before it is asked for.
    """

    def __init__(self, surface: Surface, ranks: Ranks = ALONE, layers: int = 1) -> None:
        mask = surface.mask
        self.surface, self.ranks, self.mask = surface, ranks, mask
        self.shape, self.dimension = mask.labels.shape, mask.labels.ndim
        self.volume = float(abs(np.linalg.det(mask.steps)))
        self._own = own = surface.cut(ranks.rank, ranks.size) if ranks.size > 1 else slice(0, len(mask.voxels))
        depth = layers * sum(prod(self.shape[axis + 1 :]) for axis in range(self.dimension))
        reach = mask.voxels[[own.start, own.stop - 1]] + [-depth, depth + 1]
        self._window = slice(*np.searchsorted(mask.voxels, reach))
        self.size, self.unknowns = own.stop - own.start, int(np.count_nonzero(surface.owners[own] == FREE))

    @property
    def runs(self) -> tuple[slice, slice]:
        """Where its unknown and its prescribed voxels lie among those of the whole."""
        unknown = int(np.count_nonzero(self.surface.owners[: self._own.start] == FREE))
        prescribed = self.surface.unknowns + self._own.start - unknown
        return slice(unknown, unknown + self.unknowns), slice(prescribed, prescribed + self.size - self.unknowns)

    @cached_property
    def _order(self) -> Array:
        """Each voxel's place in the window."""
        kinds = np.full(self._window.stop - self._window.start, 2, np.int8)
        kinds[self._own.start - self._window.start :][: self.size] = self.surface.owners[self._own] != FREE
        return np.argsort(kinds, kind="stable").astype(np.int32)

    @cached_property
    def _numbers(self) -> Array:
        """The inverse of `_order`."""
        numbers = np.empty(len(self._order), np.int32)
        numbers[self._order] = np.arange(len(self._order), dtype=np.int32)
        return numbers

    @cached_property
    def indices(self) -> Array:
        """The flat indices in the image, of the ghosts too."""
        return self.mask.voxels[self._window][self._order]

    @property
    def neighbours(self) -> Array:
        """Their neighbours' numbers, (2d, voxels and ghosts)."""
        return _neighbours(self.mask.voxels[self._window], self._numbers, self.shape)

    def in_whole(self) -> Array:
        """The numbers of its voxels and ghosts in the whole."""
        is_free = self.surface.owners[self._window] == FREE
        before = np.count_nonzero(self.surface.owners[: self._window.start] == FREE) + np.cumsum(is_free) - is_free
        places = np.arange(self._window.start, self._window.stop)
        return np.where(is_free, before, self.surface.unknowns + places - before)[self._order]

    @cached_property
    def _halo(self) -> Halo:
        """Of the voxels in the order of the image."""
        window, own = self._window, self._own
        return Halo(Division(self.ranks, self.size), np.r_[window.start : own.start, own.stop : window.stop])

    def with_ghosts(self, values: Array) -> Array:
        """Its own voxels' values, followed by those of the ghosts. Collective."""
        in_order = values[self._numbers[self._own.start - self._window.start :][: self.size]]
        return np.append(values, self._halo.fetch(in_order[None]))

    @property
    def owned(self) -> Array:
        """The part of the boundary that each prescribed voxel belongs to."""
        owners = self.surface.owners[self._own]
        return owners[owners != FREE]

    @cached_property
    def _own_faces(self) -> slice:
        return slice(*np.searchsorted(self.surface.faces.voxels, [self._own.start, self._own.stop]))

    @cached_property
    def faces(self) -> Faces:
        faces = self.surface.faces[self._own_faces]
        return Faces(self._numbers[faces.voxels - self._window.start], faces.directions.astype(int))

    @property
    def parts(self) -> Array:
        """Of the boundary, for each of the faces."""
        return self.surface.parts[self._own_faces]

    @cached_property
    def regions(self) -> Array:
        """The place in mask.regions of each voxel and ghost."""
        return self.mask.labels.ravel()[self.indices] - 1

    def centres(self, voxels: Array | slice | None = None) -> tuple[Array, ...]:
        """By default, of its own voxels."""
        return self.mask.centres(self.indices[slice(self.size) if voxels is None else voxels])

    def face_centres(self, faces: Faces) -> tuple[Array, ...]:
        return face_centres(self.mask, self.indices[faces.voxels], faces.directions)

    def number(self, positions: Array) -> Array:
        """The numbers of the voxels at integer positions (d, …), which may lie anywhere. Others' voxels get `size`."""
        flat = np.ravel_multi_index(tuple(positions), self.shape, mode="clip")
        is_inside, found = self.mask.labels.ravel()[flat] > 0, np.searchsorted(self.mask.voxels, flat)
        for position, count in zip(positions, self.shape, strict=True):
            is_inside &= (position >= 0) & (position < count)
        is_own = (self._own.start <= found) & (found < self._own.stop)
        numbers = np.where(is_own, self._numbers.take(found - self._window.start, mode="clip"), self.size)
        return np.where(is_inside, numbers, OUTSIDE)

    def gathered(self, images: Array, voxels: Array | None = None) -> Array:
        """Images (k, *shape) → their values (k, voxels)."""
        return flat_rows(images).take(self.indices[slice(self.size) if voxels is None else voxels], axis=1)

    def datasets(self) -> dict[str, Array]:
        return {
            "voxels/shape": np.array(self.shape),
            "voxels/corner": self.mask.corner,
            "voxels/edges": np.asarray(self.mask.patch.edges),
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
        return cls(Surface(mask, boundary, read("face_parts") if "voxels/face_parts" in datasets else np.zeros(0, int)))


def _neighbours(voxels: Array, numbers: Array, shape: tuple[int, ...]) -> Array:
    """For rising flat indices and their numbers. Searching among them takes no memory of the image's size."""
    neighbours = np.full((2 * len(shape), len(voxels)), OUTSIDE, np.int32)
    for part in batches(len(voxels), len(shape)):
        for axis, position in enumerate(np.unravel_index(voxels[part], shape)):
            wanted = voxels[part] + prod(shape[axis + 1 :])
            first, last = np.searchsorted(voxels, wanted[[0, -1]])
            found = first + np.searchsorted(voxels[first:last], wanted)
            is_pair = (voxels.take(found, mode="clip") == wanted) & (position < shape[axis] - 1)
            lower, upper = numbers[part][is_pair], numbers[found[is_pair]]
            neighbours[2 * axis + 1][lower], neighbours[2 * axis][upper] = upper, lower
    return neighbours
