"""The product of a whole matrix with many states at once."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.spaces.patch.products import Products, pays_to_compile, sparse_product
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.spaces.weak.layout import Layout


class Whole(Protocol):
    """A symmetric matrix on all coefficients."""

    def __call__(self, states: Array) -> Array:
        """A new array (rows, size)."""

    @property
    def matrix(self) -> sp.csr_array: ...


class Assembled:
    """A `Whole` that is held as a sparse matrix; on a large plain patch also as a stencil."""

    def __init__(self, matrix: sp.csr_array, layout: Layout) -> None:
        self.matrix, self._grid, self._is_compiled = matrix, layout.grid, False

    @cached_property
    def _products(self) -> Products:
        assert self._grid
        return Products(self._grid.whole.size, Stencil.of(self.matrix, self._grid.shape, self._grid.degree))

    def __call__(self, states: Array) -> Array:
        if grid := self._grid:
            entries = grid.whole.size * (2 * grid.degree + 1) ** grid.dimension
            self._is_compiled |= pays_to_compile(2 * entries, len(states))  # an iteration has two products
        if not (self._is_compiled and states.size):
            return sparse_product(self.matrix, states)
        self._products.compiled(states, loads := np.empty(states.shape), np.ones(len(states)))
        return loads


def on_unknowns(matrix: sp.csr_array, layout: Layout) -> sp.csr_array:
    return matrix[layout.free][:, layout.free] if layout.fixed else matrix
