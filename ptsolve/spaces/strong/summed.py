"""The operator on a divided patch, as the sum of those on its slabs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.spaces.strong.operator import StrongOperator

BATCH_ENTRIES = 2**20


class SummedOperator:
    """A `StrongOperator` whose products act on this rank's own unknowns. The rest stays that of the slab."""

    def __init__(self, local: StrongOperator) -> None:
        self._local, self.grid, self._halo = local, local.grid, local.grid.unknown_halo
        self.assemble, self.terms = local.assemble, local.terms
        self.strong, self.strong_transposed = local.strong, local.strong_transposed
        self.stencils, self.vectors, self.diagonals = local.stencils, local.vectors, local.diagonals

    @property
    def line_axis(self) -> int | None:
        return self._local.line_axis

    @cached_property
    def asymmetry(self) -> float:
        return self._local.asymmetry

    def mass(self, X: Array) -> Array:
        return self._halo.collect(self._local.mass(self._halo.spread(X)))

    def stiffness(self, X: Array) -> Array:
        return self._halo.collect(self._local.stiffness(self._halo.spread(X)))

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        for part, local, product in self._spread(X):
            self._local.blocks(shifts[part], local, product)
            out[part] = self._halo.collect(product)

    def skew(self, X: Array, out: Array) -> None:
        for part, local, product in self._spread(X):
            self._local.skew(local, product)
            out[part] = self._halo.collect(product)

    def _spread(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Batches of rows, their values on the slab, and room for a product."""
        for part in batches(len(X), self.grid.row_size, BATCH_ENTRIES):
            local = self._halo.spread(X[part])
            yield part, local, np.empty(local.shape)
