"""The space operator on a box, where every matrix is a short sum of Kronecker products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches, flat_rows, summed_into_first
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.splines import mirror
from ptsolve.splines.kronecker import Factor, Kronecker


class BoxOperator:
    """An `StrongOperator` with A_h = Σ_k A_k, where A_k acts along axis k and the first one carries c."""

    asymmetry = 0.0
    line_axis = None

    def __init__(self, grid: SplineGrid, lengths: Array, kappa: float, reaction: float) -> None:
        self.grid, self._constants = grid, (lengths, kappa, reaction)
        self.N: list[Factor] = []
        self.A: list[Factor] = []
        self.lines: list[tuple[Factor, Factor, Factor]] = []  # M_k, K_k, B_k
        for k, length in enumerate(lengths):
            N, laplacian = grid.on_line(k, length)
            A = kappa * laplacian + (reaction if k == 0 else 0) * N
            self.N.append(Factor(N))
            self.A.append(Factor(A))
            N, A = N[:, grid.free[k]], A[:, grid.free[k]]
            self.lines.append((Factor(N.T @ N), Factor((N.T @ A + A.T @ N) / 2), Factor(A.T @ A)))

    def assemble(self) -> None:
        """Nothing to do: no space matrix is needed."""

    def strong(self, rate: Array, value: Array) -> Array:
        for k in range(-1, -self.grid.dimension - 1, -1):
            rate = self.N[k].along(rate, k)
            rate += self.A[k].along(value, k)
            if k > -self.grid.dimension:
                value = self.N[k].along(value, k)
        return rate

    def strong_transposed(self, values: Array) -> tuple[Array, Array]:
        d = self.grid.dimension
        rate, value = self.N[0].T.along(values, -d), self.A[0].T.along(values, -d)
        for k in range(1 - d, 0):
            value = self.N[k].T.along(value, k)
            value += self.A[k].T.along(rate, k)
            rate = self.N[k].T.along(rate, k)
        return rate, value

    def terms(self) -> None:
        return None

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        d, (M0, K0, B0) = self.grid.dimension, self.lines[0]
        for part in batches(len(X), X.shape[1]):
            x = X[part].reshape(-1, *self.grid.free_shape)
            m, b = M0.along(x, 1), B0.along(x, 1)
            b += shifts[part].reshape(-1, *[1] * d) * m
            twice_k = 2 * K0.along(x, 1) if d > 1 else m
            for axis, (M, K, B) in enumerate(self.lines[1:], 2):
                b = M.along(b, axis)
                b += K.along(twice_k, axis)
                b += B.along(m, axis)
                if axis < d:
                    twice_k = M.along(twice_k, axis)
                    twice_k += 2 * K.along(m, axis)
                    m = M.along(m, axis)
            out[part] = flat_rows(b)

    def mass(self, X: Array) -> Array:
        return self._product([M for M, _, _ in self.lines], X)

    def stiffness(self, X: Array) -> Array:
        axes = range(self.grid.dimension)
        return summed_into_first(self._product([self.lines[j][j == k] for j in axes], X) for k in axes)

    def _product(self, factors: Sequence[Factor], X: Array) -> Array:
        return flat_rows(Kronecker(factors)(X.reshape(len(X), *self.grid.free_shape)))

    def skew(self, X: Array, out: Array) -> None:
        out[:] = 0

    def stencils(self) -> tuple[Stencil, Stencil]:
        d, p = self.grid.dimension, self.grid.degree

        def band(factor: Factor, axis: int) -> Array:
            """Shaped to broadcast along the axis and its offsets."""
            rows, columns, entries = sp.find(factor.matrix)
            values = np.zeros((factor.shape[0], 2 * p + 1))
            values[rows, columns - rows + p] = entries
            return np.expand_dims(values, [k for k in range(2 * d) if k % d != axis])

        M, B = _expand([[band(factor, k) for factor in line] for k, line in enumerate(self.lines)], np.multiply)
        return Stencil(M), Stencil(B)

    @cached_property
    def _whole_lines(self) -> list[tuple[Factor, Factor, Factor]]:
        return BoxOperator(self.grid.whole, *self._constants).lines if self.grid.cuts else self.lines

    def vectors(self) -> list[Array | None]:
        pencils = [[sp.csr_array(f.matrix).toarray() for f in (B, M)] for M, _, B in self._whole_lines]
        return self.grid.ranks.by_first(lambda: [mirror.modes(*pencil) for pencil in pencils])

    def diagonals(self, modes: Sequence[Array]) -> tuple[Array, Array]:
        own = zip([modes[0][:, self.grid.free_layers.own], *modes[1:]], self._whole_lines, strict=True)
        lines = [[(V * (f.matrix @ V)).sum(axis=0) for f in line] for V, line in own]
        return _expand(lines, np.multiply.outer)


def _expand(lines: Sequence[Sequence[Any]], product: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """M and B from their 1D pieces, one axis at a time, as (A′ + A_k)² = A′² + 2A′A_k + A_k²."""
    m, k, b = lines[0]
    for index, (M, K, B) in enumerate(lines[1:], 2):
        b = product(b, M)
        b += product(2 * k, K)
        b += product(m, B)
        k = product(k, M) + product(m, K) if index < len(lines) else None
        m = product(m, M)
    return m, b
