"""Products of a sparse matrix with several vectors, fused with the vector operations of a recurrence."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array

COMPILED_FROM = 10**6  # entries; below that, Numba takes longer to start than it saves
TILE = 1024  # rows of the matrix that stay in cache while the vectors pass by

Factor = Array | float


class Sparse:
    """A square matrix A, applied to the rows of arrays (k, n)."""

    def __init__(self, matrix: sp.csr_array, is_compiled: bool | None = None) -> None:
        self.matrix = matrix
        is_worthwhile = matrix.nnz >= COMPILED_FROM and find_spec("numba") is not None
        self.is_compiled = is_worthwhile if is_compiled is None else is_compiled

    @cached_property
    def bound(self) -> float:
        """Of the eigenvalues. Power steps on the absolute values tighten Gershgorin's (Collatz and Wielandt)."""
        A = self.matrix
        absolute, x, bound = sp.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape), np.ones(A.shape[0]), np.inf
        for _ in range(3):
            product = absolute @ x
            bound = min(bound, float((product / x).max()))
            x = product / (bound or 1.0) + 1e-3 * x
        return bound

    def __call__(self, X: Array) -> Array:
        out = np.empty(X.shape)
        self.step(X, out, X, (1.0, 0.0, 0.0, 0.0))
        return out

    def step(self, X: Array, Y: Array, R: Array, factors: Sequence[Factor], rows: Array | None = None) -> None:
        """Y ← a·AX + b·X + c·Y + d·R on some `rows`, with factors (a, b, c, d) for each row or for all.

        Y must not overlap X. Where c is zero, Y need not hold numbers.
        """
        A, table = self.matrix, np.empty((len(X), 4))
        for column, factor in enumerate(factors):
            table[:, column] = factor
        rows = np.arange(len(X)) if rows is None else rows
        if self.is_compiled:
            starts, columns = (index.view(f"u{index.itemsize}") for index in (A.indptr, A.indices))
            X, R = np.require(X, float, ["C", "W"]), np.require(R, float, ["C", "W"])
            _compiled()(starts, columns, A.data, X, Y, R, table, rows)
            return
        for row in rows:
            a, b, c, d = table[row]
            total = A @ X[row]
            total *= a
            for factor, vector in (b, X[row]), (c, Y[row]), (d, R[row]):
                if factor:
                    total += factor * vector
            Y[row] = total


def _step(
    starts: Array, columns: Array, entries: Array, X: Array, Y: Array, R: Array, table: Array, rows: Array
) -> None:
    n = len(starts) - 1
    for first in range(0, n, TILE):
        for row in rows:
            x, y, r = X[row], Y[row], R[row]
            a, b, c, d = table[row]
            for i in range(np.uint64(first), np.uint64(min(first + TILE, n))):
                total = 0.0
                for k in range(starts[i], starts[i + np.uint64(1)]):
                    total += entries[k] * x[columns[k]]
                y[i] = a * total + b * x[i] + (c * y[i] if c else 0.0) + d * r[i]


@cache
def _compiled() -> Callable[..., None]:
    """Each process compiles for itself, so that ranks never race for a cache. Unsigned indices need no wrapping."""
    import numba

    return numba.njit(_step, fastmath={"contract"})
