"""What the block solvers build on. B = KM⁻¹K is dense, so they get its square root or a sparse matrix like it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.dissection import factor_cost, ordering
from ptsolve.spaces.patch.matrices import PatchMatrices, observed_matrix
from ptsolve.spaces.patch.modes import TensorModes
from ptsolve.spaces.weak.box import BoxOperator
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.operator import WeakOperator
from ptsolve.spaces.weak.products import on_unknowns
from ptsolve.sparse import Sparse

COARSEST_UNKNOWNS = 200


class MeshPencil:
    is_lumped = False

    def __init__(self, layout: Layout, operator: Callable[[], WeakOperator]) -> None:
        self.layout, self._operator, self.entries = layout, operator, layout.whole.mesh.estimate().nonzeros
        self.factor_cost = _factor_cost(layout.whole, layout.mesh.degree)

    def assembled(self) -> tuple[sp.csr_array, sp.csr_array]:
        operator, summed = self._operator(), self.layout.unknown_halo.summed
        return summed(on_unknowns(operator.M.matrix, self.layout)), summed(on_unknowns(operator.K.matrix, self.layout))

    def observed(self, probes: Sequence[Probe]) -> sp.csr_array:
        return self.layout.unknown_halo.summed(observed_matrix(probes))

    def prolongations(self) -> list[sp.csr_array]:
        """The ranks divide the coarser meshes' unknowns evenly."""
        fine, ranks, rows, transfers = self.layout.whole, self.layout.ranks, self.layout.unknown_halo.division.own, []
        while fine.unknowns > COARSEST_UNKNOWNS and (mesh := fine.mesh.coarser()):
            if not (coarse := Layout(mesh, fine.fixed)).unknowns:
                break
            P = mesh.prolongation(fine.mesh, fine.free_numbers.at(np.arange(rows.start, rows.stop))).tocoo()
            kept = coarse.free_numbers.has(P.col)
            places = P.row[kept], coarse.free_numbers.before(P.col[kept])
            transfers.append(sp.csr_array((P.data[kept], places), (P.shape[0], coarse.unknowns)))
            fine, rows = coarse, slice(*(k * coarse.unknowns // ranks.size for k in (ranks.rank, ranks.rank + 1)))
        return transfers


class WeakMatrices:
    """`paper` holds the strong form's matrices where its B is within a factor 2 of KM⁻¹K, whatever the grid."""

    def __init__(
        self, layout: Layout, operator: Callable[[], WeakOperator], paper: PatchMatrices | None, is_box: bool
    ) -> None:
        self._layout, self._operator, self._paper, self._is_box = layout, operator, paper, is_box
        self.dimension, self.pencil = layout.domain.dimension, MeshPencil(layout, operator)
        self.is_faithful = paper is not None
        self.entries = paper.entries if paper else 2**self.dimension * self.pencil.entries
        self.factor_cost = paper.factor_cost if paper else _factor_cost(layout.whole, 2 * layout.mesh.degree)

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        if self._paper:
            return self._paper.assembled(probes, upper)
        M, K = self.pencil.assembled()
        division = self._layout.unknown_halo.division
        rows = Sparse(K, division, is_compiled=False)
        K = rows.local()  # K is symmetric, so K·D·K is the sum of this product over the ranks' rows
        B = rows.halo.summed(sp.csr_array(K.T @ sp.diags(1 / M.diagonal(division.own.start)) @ K))
        matrices = [M, M if probes is None else self.pencil.observed(probes), B]
        return [sp.csr_array(sp.triu(matrix) if upper else matrix) for matrix in matrices]

    def ordering(self) -> Array | None:
        grid = self._layout.grid
        return ordering(grid.free_shape, grid.degree) if grid and self._paper else None

    def prolongations(self) -> list[sp.csr_array]:
        return (self._paper or self.pencil).prolongations()

    @cached_property
    def modes(self) -> TensorModes | None:
        if self._is_box and isinstance(operator := self._operator(), BoxOperator):
            return TensorModes(operator)
        return self._paper.modes if self._paper else None


def _factor_cost(layout: Layout, width: int) -> tuple[float, float]:
    """As for one grid with as many unknowns, unless the patches alone cost more."""
    shapes, d = layout.mesh.shapes, layout.domain.dimension
    apart = np.sum([factor_cost(shape, width) for shape in shapes], axis=0)
    if layout.grid:
        return apart[0], apart[1]
    together = factor_cost([round(layout.size ** (1 / d))] * d, width)
    entries, flops = np.sqrt(apart * np.maximum(apart, together))
    return entries, flops
