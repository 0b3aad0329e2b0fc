"""The matrices of one patch, for the block solvers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Protocol, cast

import scipy.sparse as sp

from ptsolve.arrays import Array, summed_into_first
from ptsolve.parallel.ranks import ALONE
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.dissection import factor_cost, ordering
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.modes import NearlySeparable, TensorModes
from ptsolve.spaces.patch.probes import GridPoints, gram_pairs
from ptsolve.spaces.patch.stencil import Stencil

COARSEST_ELEMENTS = 3


class Banded(NearlySeparable, Protocol):
    def stencils(self) -> tuple[Stencil, Stencil]:
        """M and B, assembled on the grid or slab."""


class Scattered(Protocol):
    """Points that form no tensor grid."""

    def gram_matrix(self, weights: Array) -> sp.csr_array:
        """The matrix of their `gram`."""


class PatchMatrices:
    pencil, is_faithful = None, True

    def __init__(self, grid: SplineGrid, operator: Callable[[], Banded]) -> None:
        self.grid, self._operator, self.dimension = grid, operator, grid.dimension
        self.entries = grid.whole.free_size * (2 * grid.degree + 1) ** grid.dimension
        self.factor_cost = factor_cost(grid.whole.free_shape, grid.degree)

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        summed = self.grid.unknown_halo.summed
        M, B = (summed(stencil.sparse(upper)) for stencil in self._operator().stencils())
        return [M, M if probes is None else summed(observed_matrix(probes, upper)), B]

    def ordering(self) -> Array:
        return ordering(self.grid.free_shape, self.grid.degree)

    def prolongations(self) -> list[sp.csr_array]:
        return _by_knot_insertion(self.grid)

    @cached_property
    def modes(self) -> TensorModes:
        return TensorModes(self._operator())


def observed_matrix(probes: Sequence[Probe], upper: bool = False) -> sp.csr_array:
    """The probes' Q on this rank's elements, or its upper triangle."""
    if isinstance(points := probes[0].points, GridPoints):
        stencils = (Stencil.assemble([pair], points.grid.free, ALONE).values for pair in gram_pairs(probes))
        return Stencil(summed_into_first(stencils)).sparse(upper)
    Q = sum(cast(Scattered, probe.points).gram_matrix(probe.weights) for probe in probes)
    return sp.csr_array(sp.triu(Q) if upper else Q)


def _by_knot_insertion(grid: SplineGrid) -> list[sp.csr_array]:
    """The transfers between free coefficients, finest first. The ranks divide the coarser grids' layers evenly."""
    space, ranks, transfers = grid.whole, grid.ranks, []
    bases, layers = space.bases, grid.free_layers.own
    while any(len(basis.breaks) - 1 > COARSEST_ELEMENTS for basis in bases):
        coarse = tuple(b.coarser() if len(b.breaks) - 1 > COARSEST_ELEMENTS else b for b in bases)
        factors = []
        for fine, basis, free, n in zip(bases, coarse, space.free, space.shape, strict=True):
            part = slice(free.start, free.stop - n or None)
            factors.append(basis.prolongation(fine)[part, part])
        factors[0], count = factors[0][layers], factors[0].shape[1]
        layers = slice(ranks.rank * count // ranks.size, (ranks.rank + 1) * count // ranks.size)
        transfers.append(sp.csr_array(reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)))
        transfers[-1].eliminate_zeros()
        bases = coarse
    return transfers
