"""What the solvers need from the operator A = −κΔ + c in space."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from ptsolve.arrays import Array
from ptsolve.discrete.space import Space
from ptsolve.discrete.stencil import Stencil


class StrongForm(Protocol):
    """The equation at the Gauss points. It is efficient on at least `batch_rows` rows at a time."""

    batch_rows: int

    def strong(self, rate: Array, value: Array) -> Array:
        """√W·(rate + A_h value) at the Gauss points, from two arrays (rows, *space.shape)."""

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        """The transpose of `strong`."""


class Operator(StrongForm, Protocol):
    """M = (φ_i, φ_j), K = (φ_i, A_h φ_j) and B = (A_h φ_i, A_h φ_j), all on the free coefficients.

    Arguments named X and out have shape (rows, free size).
    """

    space: Space

    def assemble(self) -> None:
        """Do the set-up that the ranks share. All must call this before the products below."""

    def for_many_sweeps(self, rows: int) -> StrongForm:
        """The quickest strong form for repeated use on so many rows."""

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        """out_j = (shifts_j·M + B)·X_j."""

    def mass(self, X: Array) -> Array: ...

    def stiffness(self, X: Array) -> Array:
        """The product with the symmetric part of K."""

    @property
    def asymmetry(self) -> float:
        """The size of K − Kᵀ relative to K. It stems from quadrature alone."""

    def skew(self, X: Array, out: Array) -> None:
        """The product with (K − Kᵀ)/2."""

    def stencils(self) -> tuple[Stencil, Stencil]:
        """M and B, assembled."""

    @property
    def line_axis(self) -> int | None:
        """The axis that diagonalization in space should leave out, if any."""

    def pencils(self) -> list[tuple[Array, Array]]:
        """For each axis, a fourth-order and a mass matrix whose eigenvectors nearly diagonalise M and B."""

    def diagonals(self, modes: Sequence[Any]) -> tuple[Array, Array]:
        """The diagonals of VᵀMV and VᵀBV for V = modes[0] ⊗ modes[1] ⊗ …, shaped like the grid.

        The modes of the `line_axis` are None. Along it the result runs over (B-spline, offset), for all
        B-splines and offsets from −degree to degree.
        """
