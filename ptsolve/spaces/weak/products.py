"""The product of a whole matrix with many states at once."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.spaces.patch.tiled import Tiled
from ptsolve.spaces.weak.layout import Layout

ROWS = 16  # an assembled matrix is read once for so many states
TILED_ROWS = 4


class Whole(Protocol):
    """A symmetric matrix on all coefficients."""

    def __call__(self, states: Array) -> Array:
        """A new array (rows, size)."""

    @property
    def matrix(self) -> sp.csr_array: ...


class Assembled:
    """A `Whole` that is held as a sparse matrix; on a plain patch also in dense tiles, once those pay."""

    def __init__(self, matrix: sp.csr_array, layout: Layout) -> None:
        self.matrix, self._grid = matrix, layout.grid

    @cached_property
    def _tiled(self) -> Tiled:
        assert self._grid
        return Tiled([self.matrix], self._grid.shape)

    def __call__(self, states: Array) -> Array:
        if self._grid and len(states) >= TILED_ROWS:
            return self._tiled(states)[0]
        loads = np.empty(states.shape)
        for part in batches(len(states), 1, ROWS):
            loads[part] = (self.matrix @ np.ascontiguousarray(states[part].T)).T
        return loads


def on_unknowns(matrix: sp.csr_array, layout: Layout) -> sp.csr_array:
    return matrix[layout.free][:, layout.free] if layout.fixed else matrix
