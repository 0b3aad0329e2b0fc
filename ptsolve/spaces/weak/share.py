"""A rank's share of the functions: a run of their numbers, and the slab of elements that goes with it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.shares import Division, Halo
from ptsolve.spaces.patch.slab import SlabGrid
from ptsolve.spaces.weak.layout import Layout
from ptsolve.splines.piece import Piece


class Share(Layout):
    """Creating one is collective."""

    def __init__(self, whole: Layout, ranks: Ranks) -> None:
        self.mesh = piece = Piece(whole.mesh, ranks.rank, ranks.size)
        self.ranks, self._whole, self.domain, self.fixed = ranks, whole, whole.domain, whole.fixed
        self.grid = whole.grid and SlabGrid(whole.grid, ranks)
        self._run, free = piece.owned, whole.free_numbers
        self.size = self._run.stop - self._run.start
        self.unknowns = int(free.before(self._run.stop) - free.before(self._run.start))
        if self.grid:
            self.state_halo, self.unknown_halo = self.grid.state_halo, self.grid.unknown_halo
        else:
            ghosts = piece.members[(piece.members < self._run.start) | (piece.members >= self._run.stop)]
            self.state_halo = Halo(Division(ranks, self.size), ghosts)
            self.unknown_halo = Halo(Division(ranks, self.unknowns), free.before(ghosts[free.has(ghosts)]))

    @property
    def whole(self) -> Layout:
        return self._whole

    @cached_property
    def own_free(self) -> Array:
        return np.flatnonzero(self._whole.free_numbers.has(np.arange(self._run.start, self._run.stop)))
