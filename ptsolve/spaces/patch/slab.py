"""A rank's share of one patch: a slab of elements across the first axis."""

from __future__ import annotations

from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.shares import Division, Halo
from ptsolve.spaces.patch.grid import Coefficients, SplineGrid
from ptsolve.splines.slabs import slab


class SlabGrid(SplineGrid):
    """The functions that meet this rank's elements. Creating one is collective.

    Its `cuts` carry no condition, so what is assembled on it is a term of a sum over the ranks.
    """

    def __init__(self, whole: SplineGrid, ranks: Ranks) -> None:
        first = slab([whole.bases], ranks.rank, ranks.size)[0]
        self.cuts = tuple(end for end in (0, 1) if not first.reaches(end))
        gammas = tuple(0.0 if side in self.cuts else gamma for side, gamma in enumerate(whole.gammas))
        super().__init__(whole.patch, (first, *whole.bases[1:]), gammas)
        self.ranks, self._whole = ranks, whole
        self._own = Coefficients((first.owned.stop - first.owned.start, *whole.shape[1:]), gammas)
        self.layers, self.free_layers = Division(ranks, self._own.shape[0]), Division(ranks, self._own.free_shape[0])
        ghosts = np.r_[first.functions.start : first.owned.start, first.owned.stop : first.functions.stop]
        self.layer_halo = Halo(self.layers, ghosts)
        self.state_halo = self._halo(self._own.shape, ghosts)
        self.unknown_halo = self._halo(self._own.free_shape, ghosts - whole.free[0].start)

    def _halo(self, shape: tuple[int, ...], layers: Array) -> Halo:
        size = prod(shape[1:])
        return Halo(Division(self.ranks, prod(shape)), (size * layers[:, None] + np.arange(size)).ravel())

    @property
    def whole(self) -> SplineGrid:
        return self._whole

    @property
    def own(self) -> Coefficients:
        return self._own

    def share_of(self, other: SplineGrid) -> SplineGrid:
        return SlabGrid(other, self.ranks)
