"""The space operator on a mapped patch."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.discrete.forms import Pair, add_values, all_pairs, contract, half_pairs, loads, mode_products
from ptsolve.discrete.laplacian import Laplacian
from ptsolve.discrete.stencil import Stencil, Tiled
from ptsolve.splines.kronecker import Kronecker


class MappedOperator:
    """An `Operator` that combines the Laplacian's matrices with κ and c."""

    def __init__(self, laplacian: Laplacian, kappa: float, reaction: float) -> None:
        self.laplacian, self.space, self.kappa, self.reaction = laplacian, laplacian.space, kappa, reaction
        self._values = Kronecker([line.factor for line in laplacian.identity[0].lines])

    def assemble(self) -> None:
        _ = self.laplacian.M, self.laplacian.K, self.laplacian.B

    def strong(self, rate: Array, value: Array) -> Array:
        values = self._values(rate + self.reaction * value if self.reaction else rate)
        values *= self.space.volume.root_weights
        add_values(self.laplacian.terms, self.kappa * value, values)
        return values

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        rate = loads(self.laplacian.identity, values)
        return rate, self.kappa * loads(self.laplacian.terms, values) + self.reaction * rate

    @cached_property
    def _K(self) -> Stencil:
        """The Laplacian's K + Kᵀ."""
        return self.laplacian.K.symmetrised()

    def _B(self) -> Stencil:
        kappa, c, values = self.kappa, self.reaction, self.kappa**2 * self.laplacian.B.values
        return Stencil(values + kappa * c * self._K.values + c**2 * self.laplacian.M.values if c else values)

    @cached_property
    def _tiled(self) -> Tiled:
        return Tiled([self.laplacian.M, self._B()])

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        self._tiled.apply(X, out, shifts)

    @cached_property
    def _mass(self) -> Tiled:
        return Tiled([self.laplacian.M])

    def mass(self, X: Array) -> Array:
        out = np.empty_like(X)
        self._mass.apply(X, out)
        return out

    @cached_property
    def _stiffness(self) -> sp.csr_array:
        return Stencil(self.kappa / 2 * self._K.values + self.reaction * self.laplacian.M.values).sparse()

    def stiffness(self, X: Array) -> Array:
        return (self._stiffness @ X.T).T

    @cached_property
    def asymmetry(self) -> float:
        return float(
            np.abs(2 * self.laplacian.K.values - self._K.values).max() / np.abs(self._K.values).max()
        )

    @cached_property
    def _skew(self) -> Tiled:
        return Tiled([Stencil(self.kappa * (self.laplacian.K.values - self._K.values / 2))])

    def skew(self, X: Array, out: Array) -> None:
        self._skew.apply(X, out)

    def matrices(self) -> tuple[sp.csr_array, sp.csr_array]:
        return self.laplacian.M.sparse(), self._B().sparse()

    def pencils(self) -> list[tuple[Array, Array]]:
        return self.laplacian.pencils()

    def diagonals(self, modes: Sequence[Array]) -> tuple[Array, Array]:
        identity, terms = self.laplacian.identity, self.laplacian.terms
        kappa, c, products = self.kappa, self.reaction, mode_products(self.space.embedded(modes))

        def diagonal(pairs: Sequence[Pair]) -> Array:
            return contract(pairs, products, self.laplacian.team)

        m, b = diagonal(all_pairs(identity, identity)), 2 * kappa**2 * diagonal(half_pairs(terms))
        return m, b + 2 * kappa * c * diagonal(all_pairs(identity, terms)) + c**2 * m if c else b
