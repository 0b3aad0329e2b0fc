"""The distributed product (time matrix ⊗ I)·x."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.transposition import transposed_product
from ptsolve.splines.kronecker import Factor

HALO_ROWS = 8


class TimeMatrix:
    """Picks the cheapest exchange that the matrix's shape and pattern allow.

    A banded matrix, or one with few columns, fetches the rows it needs. One with few rows sums partial
    products. Any other goes through the all-to-all transposition.
    """

    def __init__(self, matrix: Array | sp.sparray, source: Rows, target: Rows) -> None:
        self.matrix, self.source, self.target, self.comm = matrix, source, target, source.comm
        needed = _needed_columns(matrix, target.starts)
        owners = [np.searchsorted(source.starts, rows, side="right") - 1 for rows in needed]
        most = max(np.count_nonzero(owner != rank) for rank, owner in enumerate(owners))
        if target.total * self.comm.size <= source.total and most > target.total:
            self._apply = self._sum_partial_products
        elif most <= HALO_ROWS or most <= target.counts.max() // 4:
            self._apply = self._fetch_rows
            self._plan_fetching(needed, owners)
        else:
            self._apply = self._transpose

    @cached_property
    def T(self) -> TimeMatrix:
        return TimeMatrix(self.matrix.T, self.target, self.source)

    @cached_property
    def _dense(self) -> Array:
        return sp.csr_array(self.matrix).toarray() if sp.issparse(self.matrix) else self.matrix

    def __call__(self, X: Array, out: Array | None = None) -> Array:
        """X (own source rows, …) → (own target rows, …). Both are contiguous, and distinct."""
        if out is None:
            out = np.empty((self.target.count, *X.shape[1:]))
        self._apply(flat_rows(X), flat_rows(out))
        return out

    def _transpose(self, X: Array, out: Array) -> None:
        transposed_product(self._dense, self.source, self.target, X, out)

    def _sum_partial_products(self, X: Array, out: Array) -> None:
        counts = (self.target.counts * X.shape[1]).tolist()
        self.comm.Reduce_scatter(self._dense[:, self.source.own] @ X, out, counts)

    def _plan_fetching(self, needed: list[Array], owners: list[Array]) -> None:
        me, own = self.comm.rank, self.source.own
        self._sends = [
            (rank, row - own.start)
            for rank, (rows, owner) in enumerate(zip(needed, owners, strict=True))
            for row in rows[owner == me]
            if rank != me
        ]
        foreign = owners[me] != me
        self._senders = owners[me][foreign].tolist()
        mine = (sp.csr_array(self.matrix) if sp.issparse(self.matrix) else self.matrix)[self.target.own]
        self._inner = Factor(mine[:, own])
        self._outer = sp.csr_array(mine[:, needed[me][foreign]]).toarray()

    def _fetch_rows(self, X: Array, out: Array) -> None:
        halo = np.empty((len(self._senders), X.shape[1]))
        requests = [self.comm.Irecv(row, rank) for row, rank in zip(halo, self._senders, strict=True)]
        requests += [self.comm.Isend(X[row], rank) for rank, row in self._sends]
        self._inner.along(X, 0, out)
        MPI.Request.Waitall(requests)
        for row in np.flatnonzero(self._outer.any(axis=1)):
            out[row] += self._outer[row] @ halo


def _needed_columns(matrix: Array | sp.sparray, starts: Array) -> list[Array]:
    """For each run of rows, the columns that are not zero."""
    if isinstance(matrix, np.ndarray):
        return [np.flatnonzero(matrix[a:b].any(axis=0)) for a, b in pairwise(starts)]
    pattern = sp.csr_array(matrix)
    return [np.unique(pattern.indices[a:b]) for a, b in pairwise(pattern.indptr[starts])]
