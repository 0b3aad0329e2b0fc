"""A list of numbered things in space, divided among ranks; and the values that a rank needs from its neighbours."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import ALONE, Ranks


class Division:
    """Each rank owns `count` consecutive numbers. Creating one is collective, and so is `summed`.

    A divided matrix is held as this rank's rows, with the columns of the whole.
    """

    def __init__(self, ranks: Ranks, count: int) -> None:
        self.ranks, self.count, self.starts = ranks, count, np.cumsum([0, *ranks.gathered(count)])
        self.own, self.total = slice(*self.starts[ranks.rank : ranks.rank + 2].tolist()), int(self.starts[-1])

    def by_owner(self, numbers: Array) -> list[slice]:
        """For rising numbers, the run of them that each rank owns."""
        return [slice(*ends) for ends in pairwise(np.searchsorted(numbers, self.starts).tolist())]

    def noise(self, seed: int) -> Array:
        """This rank's share of a vector that is uniform in (−1, 1), and the same however it is divided."""
        return np.random.Generator(np.random.PCG64(seed).advance(self.own.start)).uniform(-1, 1, self.count)

    def diagonal(self, entries: Array) -> sp.csr_array:
        columns = np.arange(self.own.start, self.own.stop)
        return sp.csr_array((entries, columns, np.arange(self.count + 1)), (self.count, self.total))

    def summed(self, local: sp.csr_array, numbers: Array) -> sp.csr_array:
        """The sum of all ranks' square matrices, whose rows and columns stand for some rising `numbers`."""
        if self.ranks.size == 1 and len(numbers) == self.total:
            return local
        wide = sp.csr_array((local.data, numbers[local.indices], local.indptr), (len(numbers), self.total))
        pieces = [(numbers[run], wide[run]) if run.stop > run.start else None for run in self.by_owner(numbers)]
        mine, pieces[self.ranks.rank] = pieces[self.ranks.rank], None
        total = sp.csr_array((self.count, self.total))
        for rows, piece in filter(None, [*self.ranks.exchanged(pieces), mine]):
            lengths = np.zeros(self.count + 1, piece.indptr.dtype)
            lengths[rows - self.own.start + 1] = np.diff(piece.indptr)
            total = total + sp.csr_array((piece.data, piece.indices, lengths.cumsum()), total.shape)
        return total


class Halo:
    """The `ghosts`: rising numbers that other ranks own and this one needs. Everything here is collective.

    Arrays have one row per time or frequency. A local one has the ghosts around its own columns, in rising order.
    """

    def __init__(self, division: Division, ghosts: Array) -> None:
        self.division, self.ghosts, runs = division, ghosts, division.by_owner(ghosts)
        asked = division.ranks.exchanged([ghosts[run] for run in runs])
        self._theirs = [(rank, run) for rank, run in enumerate(runs) if run.stop > run.start]
        self._mine = [(rank, numbers - division.own.start) for rank, numbers in enumerate(asked) if len(numbers)]
        self._below = int(np.searchsorted(ghosts, division.own.start))

    @classmethod
    def alone(cls, count: int) -> Halo:
        """Of numbers that are not divided."""
        return cls(Division(ALONE, count), np.zeros(0, int))

    @property
    def numbers(self) -> Array:
        """Of a local array's columns."""
        own = self.division.own
        return np.concatenate([self.ghosts[: self._below], np.arange(own.start, own.stop), self.ghosts[self._below :]])

    def fetch(self, X: Array, rows: Array | None = None) -> Array:
        """Own values (k, count) → the ghosts' (k, ghosts); or those of some `rows`."""
        rows = np.arange(len(X)) if rows is None else rows
        sent = [(rank, X[rows[:, None], places]) for rank, places in self._mine]
        pieces = self._swap(sent, [(rank, (len(rows), run.stop - run.start)) for rank, run in self._theirs])
        return np.hstack([np.empty((len(rows), 0)), *pieces])

    def add_back(self, ghosts: Array, X: Array) -> None:
        """The transpose of `fetch`, added to X."""
        sent = [(rank, ghosts[:, run]) for rank, run in self._theirs]
        pieces = self._swap(sent, [(rank, (len(X), len(places))) for rank, places in self._mine])
        for (_, places), piece in zip(self._mine, pieces, strict=True):
            X[:, places] += piece

    def spread(self, X: Array) -> Array:
        """Own values → local ones. Without ghosts, that is X itself."""
        if self.division.ranks.size == 1:
            return X
        ghosts = self.fetch(X)
        return np.hstack([ghosts[:, : self._below], X, ghosts[:, self._below :]]) if len(self.ghosts) else X

    def collect(self, local: Array) -> Array:
        """The transpose of `spread`. It may overwrite and return its argument."""
        if self.division.ranks.size == 1:
            return local
        own = slice(self._below, self._below + self.division.count)
        X = np.ascontiguousarray(local[:, own])
        self.add_back(np.hstack([local[:, : own.start], local[:, own.stop :]]), X)
        return X

    def summed(self, local: sp.csr_array) -> sp.csr_array:
        """This rank's rows of the sum of all ranks' local square matrices."""
        return local if self.division.ranks.size == 1 else self.division.summed(local, self.numbers)

    def _swap(self, sent: list[tuple[int, Array]], expected: list[tuple[int, tuple[int, int]]]) -> list[Array]:
        if not sent and not expected:
            return []
        from mpi4py import MPI

        comm, received = self.division.ranks.communicator(), [np.empty(shape) for _, shape in expected]
        requests = [comm.Irecv(array, rank) for array, (rank, _) in zip(received, expected, strict=True)]
        requests += [comm.Isend(np.ascontiguousarray(array, float), rank) for rank, array in sent]
        MPI.Request.Waitall(requests)
        return received
