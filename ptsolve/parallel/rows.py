"""Runs of time rows, dealt to the ranks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks


@dataclass(frozen=True, eq=False)
class Rows:
    """Rank r owns the rows starts[r] to starts[r + 1], which may be none."""

    comm: MPI.Intracomm
    starts: Array

    @classmethod
    def even(cls, comm: MPI.Intracomm, total: int) -> Rows:
        return cls(comm, -(-np.arange(comm.size + 1) * total // comm.size))

    @classmethod
    def by_cost(cls, comm: MPI.Intracomm, costs: Array) -> Rows:
        """A row goes to the rank in whose share of the total cost its middle falls."""
        middles = (np.cumsum(costs) - costs / 2) / costs.sum()
        return cls(comm, np.searchsorted(middles, np.arange(comm.size + 1) / comm.size))

    @property
    def total(self) -> int:
        return int(self.starts[-1])

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    @property
    def own(self) -> slice:
        return slice(int(self.starts[self.comm.rank]), int(self.starts[self.comm.rank + 1]))

    @property
    def count(self) -> int:
        return self.own.stop - self.own.start

    def shifted(self, part: slice) -> slice:
        """Local rows → global rows."""
        return slice(self.own.start + part.start, self.own.start + part.stop)

    def combine(self, weights: Array, X: Array) -> Array:
        """weights @ (all rows) on every rank, for a few combinations: (k, total) → (k, …)."""
        return Ranks(self.comm).sum(np.tensordot(weights[:, self.own], X, 1))
