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

COARSEST_UNKNOWNS = 200


class MeshPencil:
    is_lumped = False

    def __init__(self, layout: Layout, operator: Callable[[], WeakOperator]) -> None:
        self.layout, self._operator, self.entries = layout, operator, layout.mesh.estimate().nonzeros
        self.factor_cost = _factor_cost(layout, layout.mesh.degree)

    def assembled(self) -> tuple[sp.csr_array, sp.csr_array]:
        operator = self._operator()
        return on_unknowns(operator.M.matrix, self.layout), on_unknowns(operator.K.matrix, self.layout)

    def observed(self, probes: Sequence[Probe]) -> sp.csr_array:
        return observed_matrix(probes)

    def prolongations(self) -> list[sp.csr_array]:
        mesh, free, transfers = self.layout.mesh, self.layout.free, []
        while len(free) > COARSEST_UNKNOWNS and (coarse := mesh.coarser()):
            if not len(coarse_free := coarse.off_sides(self.layout.fixed)):
                break
            transfers.append(coarse.prolongation(mesh)[free][:, coarse_free])
            mesh, free = coarse, coarse_free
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
        self.factor_cost = paper.factor_cost if paper else _factor_cost(layout, 2 * layout.mesh.degree)

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        if self._paper:
            return self._paper.assembled(probes, upper)
        M, K = self.pencil.assembled()
        matrices = [M, M if probes is None else observed_matrix(probes), K @ sp.diags(1 / M.diagonal()) @ K]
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
