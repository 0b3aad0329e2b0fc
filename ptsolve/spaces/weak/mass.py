"""The mass matrix, and its inverse to round-off."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows, outer
from ptsolve.parallel.layers import kronecker
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.products import Assembled, Whole, on_unknowns
from ptsolve.spaces.weak.summed import SummedMassInverse
from ptsolve.splines.basis import Basis
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.mass_inverse import MassInverse, decaying_inverse

LONGEST_INVERSE = 600  # in 1D, a banded factor is quicker beyond so many functions


class Mass(Whole, Protocol):
    def solve(self, loads: Array) -> Array:
        """M⁻¹ on the unknowns."""


def mass_of(layout: Layout) -> Mass:
    grid = layout.grid
    if grid is None or (grid.dimension == 1 and layout.size > LONGEST_INVERSE):
        return AssembledMass(layout)
    weights = _separated_weights(grid)
    return AssembledMass(layout) if weights is None else SeparableMass(grid, weights)


def line_matrix(basis: Basis, weights: Array, derivative: int = 0) -> sp.csr_array:
    """The Gram matrix of a basis or its derivative, for weights at its Gauss points."""
    values = basis.collocation(basis.gauss()[0], derivative)
    return sp.csr_array(values.T @ (values * weights[:, None]))


def kronecker_matrix(factors: Sequence[sp.csr_array]) -> sp.csr_array:
    return sp.csr_array(reduce(lambda A, B: sp.kron(A, B, format="csr"), factors))


class SeparableMass:
    """M = M₁ ⊗ … ⊗ M_d, where det J is a product of functions of one parameter: boxes, rings, cylinders."""

    def __init__(self, grid: SplineGrid, weights: Sequence[Array]) -> None:
        self.grid, self.lines = grid, list(map(line_matrix, grid.bases, weights))
        self._product = Kronecker(self.lines)
        self._whole_weights = [np.concatenate(grid.ranks.gathered(weights[0])), *weights[1:]]

    def whole(self) -> SeparableMass:
        return SeparableMass(self.grid.whole, self._whole_weights) if self.grid.cuts else self

    def __call__(self, states: Array) -> Array:
        return flat_rows(self._product(states.reshape(len(states), *self.grid.shape)))

    @property
    def matrix(self) -> sp.csr_array:
        return kronecker_matrix(self.lines)

    @cached_property
    def _inverse(self) -> Kronecker:
        lines, layers = zip(self.whole().lines, self.grid.whole.free, strict=True), self.grid.free_layers
        return kronecker([decaying_inverse(M[part, part].toarray()) for M, part in lines], layers, layers)

    def solve(self, loads: Array) -> Array:
        return flat_rows(self._inverse(loads.reshape(len(loads), *self.grid.own.free_shape)))


class AssembledMass(Assembled):
    def __init__(self, layout: Layout) -> None:
        with layout.ranks.together():
            super().__init__(layout.mesh.mass(), layout)
        M, is_whole = on_unknowns(self.matrix, layout), layout.whole is layout
        self.solve: Callable[..., Array] = (
            MassInverse(layout.mesh, layout.free, M) if is_whole else SummedMassInverse(layout, M)
        )


def _separated_weights(grid: SplineGrid) -> list[Array] | None:
    """One vector per axis whose tensor product is the quadrature's weights, if there are such."""
    if grid.patch.edges is not None:
        lengths = np.linalg.norm(grid.patch.edges, axis=0)
        lengths[0] *= abs(np.linalg.det(grid.patch.edges)) / lengths.prod()
        return [length * basis.gauss()[1] for length, basis in zip(lengths, grid.bases, strict=True)]
    ranks, axes = grid.ranks, range(grid.dimension)
    with ranks.together():
        W = grid.volume.weights
    share = ranks.total(W.sum()) ** (1 - 1 / grid.dimension)
    first, *others = (W.sum(axis=tuple(l for l in axes if l != k)) / share for k in axes)
    weights = [first, *map(ranks.sum, others)]
    return weights if ranks.largest(np.abs(outer(weights) / W - 1).max()) < 1e-12 else None
