"""The product of a whole matrix with many states at once."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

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
        self.matrix, self._grid = matrix, layout.grid

    @cached_property
    def _products(self) -> Products:
        assert self._grid
        return Products(self._grid.whole.size, Stencil.of(self.matrix, self._grid.shape, self._grid.degree))

    def __call__(self, states: Array) -> Array:
        grid = self._grid
        if grid and pays_to_compile(grid.whole.size * (2 * grid.degree + 1) ** grid.dimension, len(states)):
            return self._products(states)
        return sparse_product(self.matrix, states)


def on_unknowns(matrix: sp.csr_array, layout: Layout) -> sp.csr_array:
    return matrix[layout.free][:, layout.free] if layout.fixed else matrix
