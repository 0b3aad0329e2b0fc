"""The space operator on a mapped patch."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.spaces.patch.diagonals import completed, local_products
from ptsolve.spaces.patch.forms import Pair, Term, all_pairs, contract, half_pairs, mirrored_band
from ptsolve.spaces.patch.products import Products
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.spaces.strong.evaluation import add_values, loads
from ptsolve.spaces.strong.laplacian import Laplacian
from ptsolve.splines import mirror
from ptsolve.splines.kronecker import Kronecker


class MappedOperator:
    """An `StrongOperator` that combines the Laplacian's matrices with κ and c."""

    def __init__(self, laplacian: Laplacian, kappa: float, reaction: float) -> None:
        self.laplacian, self.grid, self.kappa, self.reaction = laplacian, laplacian.grid, kappa, reaction
        self._values = Kronecker([line.factor for line in laplacian.identity[0].lines])

    def assemble(self) -> None:
        _ = self.laplacian.M, self.laplacian.K, self.laplacian.B

    def strong(self, rate: Array, value: Array) -> Array:
        values = self._values(rate + self.reaction * value if self.reaction else rate)
        values *= self.grid.volume.root_weights
        add_values(self.laplacian.terms, self.kappa * value, values)
        return values

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        rate = loads(self.laplacian.identity, values)
        return rate, self.kappa * loads(self.laplacian.terms, values) + self.reaction * rate

    def terms(self) -> tuple[Term, list[tuple[float, Term]]]:
        (identity,) = self.laplacian.identity
        reacting = [(self.reaction, identity)] if self.reaction else []
        return identity, [(self.kappa, term) for term in self.laplacian.terms] + reacting

    @cached_property
    def _K(self) -> Stencil:
        """The Laplacian's K + Kᵀ."""
        return self.laplacian.K.symmetrised()

    def _products(self, *stencils: Stencil) -> Products:
        return Products(self.grid.whole.free_size, *stencils)

    @cached_property
    def _blocks(self) -> Products:
        return self._products(*self.stencils())

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        self._blocks(X, out, shifts)

    @cached_property
    def _mass(self) -> Products:
        return self._products(self.laplacian.M)

    def mass(self, X: Array) -> Array:
        return self._mass(X)

    @cached_property
    def _stiffness(self) -> Products:
        return self._products(Stencil.combined([(self.kappa / 2, self._K), (self.reaction, self.laplacian.M)]))

    def stiffness(self, X: Array) -> Array:
        return self._stiffness(X)

    @cached_property
    def asymmetry(self) -> float:
        """Of the sum over the slabs, for a slab's own K is far from symmetric at its cuts."""

        def largest(stencil: Array) -> float:
            summed = self.grid.unknown_halo.collect(stencil.reshape(self.grid.free_size, -1).T)
            return self.grid.ranks.largest(np.abs(summed).max())

        return largest(2 * self.laplacian.K.values - self._K.values) / largest(self._K.values.copy())

    @cached_property
    def _skew(self) -> Products:
        return self._products(Stencil(self.kappa * (self.laplacian.K.values - self._K.values / 2)))

    def skew(self, X: Array, out: Array) -> None:
        self._skew(X, out)

    def stencils(self) -> tuple[Stencil, Stencil]:
        kappa, c, M = self.kappa, self.reaction, self.laplacian.M
        return M, Stencil.combined([(kappa**2, self.laplacian.B), (kappa * c, self._K), (c**2, M)])

    def vectors(self) -> list[Array | None]:
        pencils, line = enumerate(self.laplacian.pencils()), self.line_axis
        return self.grid.ranks.by_first(lambda: [None if k == line else mirror.modes(*pencil) for k, pencil in pencils])

    @cached_property
    def line_axis(self) -> int:
        return self.laplacian.most_distorting_axis()

    def diagonals(self, modes: Sequence[Array | None]) -> tuple[Array, Array]:
        identity, terms = self.laplacian.identity, self.laplacian.terms
        kappa, c, products = self.kappa, self.reaction, local_products(self.grid, modes)

        def symmetrised(pairs: Sequence[Pair]) -> Array:
            half = contract(pairs, products, self.laplacian.ranks)
            return half + half.take(mirrored_band(self.grid.bases[self.line_axis]), self.line_axis)

        m, b = symmetrised(half_pairs(identity)), kappa**2 * symmetrised(half_pairs(terms))
        b = b + kappa * c * symmetrised(all_pairs(identity, terms)) + c**2 * m if c else b
        return completed(self.grid, modes, m), completed(self.grid, modes, b)
