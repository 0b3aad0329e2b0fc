"""The operator A = −κΔ + c, as a box and a mapped patch both offer it."""

from __future__ import annotations

from typing import Protocol

from ptsolve.arrays import Array
from ptsolve.spaces.patch.forms import Term
from ptsolve.spaces.patch.matrices import Banded
from ptsolve.spaces.protocol import Operator


class StrongForm(Protocol):
    """The equation at the Gauss points."""

    def strong(self, rate: Array, value: Array) -> Array:
        """√W·(rate + A_h value) at the Gauss points, from two arrays (rows, *grid.shape)."""

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        """The transpose of `strong`."""


class StrongOperator(StrongForm, Operator, Banded, Protocol):
    """M = (φ_i, φ_j), K = (φ_i, A_h φ_j) and B = (A_h φ_i, A_h φ_j), all on the free coefficients."""

    def assemble(self) -> None:
        """Do the set-up that the ranks share. All must call this before any product with a matrix."""

    def terms(self) -> tuple[Term, list[tuple[float, Term]]] | None:
        """The strong form for `CompiledForm`, if that is quicker."""
