"""The unknowns of a box in the basis of its modes, where every frequency block is diagonal.

An iteration then costs a few passes over the vector. It suits observation of the whole domain, whose Q is M.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.parallel.layers import kronecker
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.weak.box import BoxOperator
from ptsolve.splines.kronecker import Kronecker


class ModalOperator:
    """The `Operator`, the `Matrices` and their `Modes`, all at once."""

    asymmetry = 0.0
    flops = 0.0
    pencil, is_faithful = None, True

    def __init__(self, box: BoxOperator) -> None:
        self._box, self._grid = box, box.grid
        self.dimension, self.entries = box.grid.dimension, box.grid.whole.free_size
        self.factor_cost = float(self.entries), float(self.entries)

    @cached_property
    def _V(self) -> Kronecker:
        """With rows of zeros for the fixed coefficients."""
        return kronecker(self._grid.whole.embedded(self._box.vectors()), self._grid.layers, self._grid.free_layers)

    @cached_property
    def _squares(self) -> Array:
        return self._box.eigenvalues**2

    def add_unknowns(self, X: Array, states: Array) -> None:
        for part in batches(len(X), self._grid.row_size):
            states[part] += flat_rows(self._V(X[part].reshape(-1, *self._grid.own.free_shape)))

    def restrict(self, loads: Array, out: Array) -> None:
        for part in batches(len(loads), self._grid.row_size):
            self._V.T(loads[part].reshape(-1, *self._grid.own.shape), out[part])

    def mass(self, X: Array) -> Array:
        return X.copy()

    def stiffness(self, X: Array) -> Array:
        return self._box.eigenvalues * X

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        for part in batches(*X.shape):
            np.multiply(X[part], shifts[part, None] + self._squares, out=out[part])

    def skew(self, X: Array, out: Array) -> None:
        out[:] = 0

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        assert probes is None
        diagonal = self._grid.unknown_halo.division.diagonal
        identity = diagonal(np.ones(len(self._squares)))
        return [identity, identity, diagonal(self._squares)]

    def ordering(self) -> Array:
        return np.arange(self.entries)

    def prolongations(self) -> list[sp.csr_array]:
        return []

    @property
    def modes(self) -> ModalOperator:
        return self

    def solver(self, s: Array, q: Array, probes: Sequence[Probe] | None, may_round: bool = False) -> Division:
        assert probes is None
        return Division(s, self._squares)


@dataclass(frozen=True, eq=False)
class Division:
    shifts: Array
    squares: Array

    def solve(self, R: Array, out: Array) -> None:
        for part in batches(*R.shape):
            np.divide(R[part], self.shifts[part, None] + self.squares, out=out[part])
