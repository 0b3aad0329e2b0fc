"""Which rank holds which part of an array in time and space, and ways to bring the parts together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.spaces.model import Model


@dataclass(frozen=True, eq=False)
class Layout:
    """Rank t·S + s of `comm` holds the rows from starts[t] to starts[t + 1], and of each the `runs[s]`, end to end."""

    comm: MPI.Intracomm
    starts: Array
    runs: Sequence[Sequence[slice]]

    @classmethod
    def of(cls, model: Model, rows: Rows, comm: MPI.Intracomm) -> Layout:
        """Of a state. `comm` has the model's ranks, and outlasts its grid."""
        return cls(comm, rows.starts, model.grid.space.gathered(model.runs))

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.starts[-1]), max(run.stop for runs in self.runs for run in runs)

    def part(self, rank: int) -> tuple[slice, Sequence[slice]]:
        """A rank's rows and runs."""
        t, s = divmod(rank, len(self.runs))
        return slice(int(self.starts[t]), int(self.starts[t + 1])), self.runs[s]

    def combine(self, weights: Array, X: Array) -> Array:
        """weights @ (all rows), whole and on every rank, for a few combinations."""
        (rows, runs), whole = self.part(self.comm.rank), np.zeros((len(weights), self.shape[1]))
        _place(weights[:, rows] @ X, runs, whole)
        return Ranks(self.comm).sum(whole)

    def stream(self, X: Array) -> Iterator[Array]:
        """Yield every whole row in turn on rank 0, and nothing on the others. All ranks must exhaust it."""
        if self.comm.rank > 0:
            for row in X:
                self.comm.Ssend(np.ascontiguousarray(row), 0)
            return
        for index, t in enumerate(np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)).tolist()):
            whole = np.empty(self.shape[1])
            for rank, runs in enumerate(self.runs, t * len(self.runs)):
                share = np.empty(sum(run.stop - run.start for run in runs)) if rank else X[index]
                if rank:
                    self.comm.Recv(share, rank)
                _place(share, runs, whole)
            yield whole


def _place(share: Array, runs: Sequence[slice], whole: Array) -> None:
    start = 0
    for run in runs:
        whole[..., run] = share[..., start : (start := start + run.stop - run.start)]
