"""The products that the solvers need, from the whole M and K."""

from __future__ import annotations

from ptsolve.arrays import Array, batches
from ptsolve.spaces.patch.products import ROWS
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.mass import Mass
from ptsolve.spaces.weak.products import Whole


class WeakOperator:
    """Both the `Operator` on the unknowns and the `Equation`, whose loads are those of the unknowns too.

    M and K are those of the layout's mesh, so that on a slab the products are summed over the ranks.
    """

    asymmetry = 0.0
    batch_rows = ROWS

    def __init__(self, layout: Layout, M: Mass, K: Whole) -> None:
        self.layout, self.M, self.K = layout, M, K
        self._spread, self._collect = layout.state_halo.spread, layout.state_halo.collect

    def for_rows(self, rows: int) -> WeakOperator:
        """The quickest form, if L and Lᵀ will take so many rows in all."""
        return self

    def times(self, matrix: Whole, states: Array) -> Array:
        """The loads of M or K."""
        return self._collect(matrix(self._spread(states)))

    def mass(self, X: Array) -> Array:
        return self.layout.restricted(self.times(self.M, self.layout.embedded(X)))

    def stiffness(self, X: Array) -> Array:
        return self.layout.restricted(self.times(self.K, self.layout.embedded(X)))

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        for part in batches(len(X), 1, 2 * ROWS):
            AX = self.M.solve(self.stiffness(X[part]))
            out[part] = self.L(*map(self.layout.embedded, (shifts[part, None] * X[part], AX)))

    def skew(self, X: Array, out: Array) -> None:
        out[:] = 0

    def L(self, rate: Array, value: Array) -> Array:
        loads = self.M(self._spread(rate))
        loads += self.K(self._spread(value))
        return self.layout.restricted(self._collect(loads))

    def LT(self, controls: Array) -> tuple[Array, Array]:
        whole = self._spread(self.layout.embedded(controls))
        return self._collect(self.M(whole)), self._collect(self.K(whole))
