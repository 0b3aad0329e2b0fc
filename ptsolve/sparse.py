"""Products of a sparse matrix with several vectors, fused with the vector operations of a recurrence."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.kernels.loading import Kernel, is_worthwhile
from ptsolve.parallel.ranks import ALONE
from ptsolve.parallel.shares import Division, Halo

STEPS = 256  # in a solve, of single vectors; a low guess

Factor = Array | float


class Sparse:
    """A matrix A, applied to the rows of arrays. If its columns are divided among ranks, everything is collective.

    It is built from this rank's `rows`. `matrix` keeps their own columns, and `far` the rows that `reach` a ghost.
    """

    def __init__(self, rows: sp.csr_array, columns: Division | None = None, is_compiled: bool | None = None) -> None:
        self.columns = columns = columns or Division(ALONE, rows.shape[1])
        self.matrix, self.reach, self.far = rows, np.zeros(0, int), sp.csr_array((0, 0))
        ghosts = np.zeros(0, int)
        if columns.ranks.size > 1:
            self.matrix = rows[:, columns.own]
            ghosts = np.unique(rows.indices[(rows.indices < columns.own.start) | (rows.indices >= columns.own.stop)])
            self.reach = np.flatnonzero(np.diff(rows.indptr) > np.diff(self.matrix.indptr))
            self.far = rows[self.reach][:, ghosts]
        self.halo = Halo(columns, ghosts)
        pays = is_worthwhile(columns.ranks.total(rows.nnz), calls=STEPS)
        self.is_compiled = pays if is_compiled is None else is_compiled

    @cached_property
    def bound(self) -> float:
        """Of the eigenvalues. Power steps on the absolute values tighten Gershgorin's (Collatz and Wielandt)."""
        A = self.matrix
        absolute, x, bound = sp.csr_array((np.abs(A.data), A.indices, A.indptr), A.shape), np.ones(A.shape[0]), np.inf
        for _ in range(3):
            product = absolute @ x
            product[self.reach] += abs(self.far) @ self.halo.fetch(x[None])[0]
            bound = min(bound, self.columns.ranks.largest((product / x).max(initial=0)))
            x = product / (bound or 1.0) + 1e-3 * x
        return bound

    def local(self) -> sp.csr_array:
        """This rank's rows, with the columns `halo.numbers`."""
        if not len(self.reach):
            return self.matrix
        entries, below = self.far.tocoo(), np.searchsorted(self.halo.ghosts, self.columns.own.start)
        far = sp.csr_array(
            (entries.data, (self.reach[entries.row], entries.col)), (self.matrix.shape[0], entries.shape[1])
        )
        return sp.csr_array(sp.hstack([far[:, :below], self.matrix, far[:, below:]], "csr"))

    def rows(self) -> sp.csr_array:
        """This rank's rows, with the columns of the whole."""
        if self.columns.ranks.size == 1:
            return self.matrix
        A = self.local()
        return sp.csr_array((A.data, self.halo.numbers[A.indices], A.indptr), (A.shape[0], self.columns.total))

    def add_product(self, X: Array, Y: Array) -> None:
        """Y += AX, for a matrix of any shape."""
        for x, y, ghosts in zip(X, Y, self.halo.fetch(X), strict=True):
            y += self.matrix @ x
            y[self.reach] += self.far @ ghosts

    def transposed(self, Y: Array) -> Array:
        X = np.array([self.matrix.T @ y for y in Y]).reshape(len(Y), self.columns.count)
        self.halo.add_back(Y[:, self.reach] @ self.far, X)
        return X

    def __call__(self, X: Array) -> Array:
        """This and `step` are for a square matrix."""
        out = np.empty(X.shape)
        self.step(X, out, X, (1.0, 0.0, 0.0, 0.0))
        return out

    def step(self, X: Array, Y: Array, R: Array, factors: Sequence[Factor], rows: Array | None = None) -> None:
        """Y ← a·AX + b·X + c·Y + d·R on some `rows`, with factors (a, b, c, d) for each row or for all.

        Y must not overlap X. Where c is zero, Y need not hold numbers.
        """
        table = np.empty((len(X), 4))
        for column, factor in enumerate(factors):
            table[:, column] = factor
        rows = np.arange(len(X)) if rows is None else rows
        ghosts = self.halo.fetch(X, rows)
        self._own_step(X, Y, R, table, rows)
        if len(self.reach):
            for row, values in zip(rows, ghosts, strict=True):
                Y[row][self.reach] += table[row, 0] * (self.far @ values)

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        """Columns and entries (n, width), filled up with zeros. Rows of one length spare the processor its guesses."""
        A, lengths = self.matrix, np.diff(self.matrix.indptr)
        is_entry = np.arange(lengths.max(initial=1)) < lengths[:, None]
        columns = np.repeat(np.arange(len(lengths), dtype=np.uint32)[:, None], is_entry.shape[1], axis=1)
        entries = np.zeros(is_entry.shape)
        columns[is_entry], entries[is_entry] = A.indices, A.data
        return columns, entries

    def _own_step(self, X: Array, Y: Array, R: Array, table: Array, rows: Array) -> None:
        A = self.matrix
        if self.is_compiled and Y.flags.c_contiguous:
            X, R = np.ascontiguousarray(X, float), np.ascontiguousarray(R, float)
            columns, entries = self._padded
            Kernel("recurrence", length=columns.shape[1])(columns, entries, X, Y, R, table, rows, len(rows), X.shape[1])
            return
        for row in rows:
            a, b, c, d = table[row]
            total = A @ X[row]
            total *= a
            for factor, vector in (b, X[row]), (c, Y[row]), (d, R[row]):
                if factor:
                    total += factor * vector
            Y[row] = total
