"""Which rank holds which part of an array in time and space, and ways to bring the parts together."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.spaces.model import Model


class Part(NamedTuple):
    """A block that one rank holds: where it lies in that rank's array, and where in the piece that it belongs to."""

    rank: int
    source: tuple[slice, slice]
    target: tuple[slice, slice]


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

    @classmethod
    def on_first(cls, comm: MPI.Intracomm, rows: int, runs: Sequence[Sequence[slice]]) -> Layout:
        """The first ranks in time hold all rows."""
        return cls(comm, np.array([0] + [rows] * (comm.size // len(runs))), runs)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.starts[-1]), max(run.stop for runs in self.runs for run in runs)

    @property
    def own(self) -> tuple[slice, Sequence[slice]]:
        """This rank's rows and runs."""
        t, s = divmod(self.comm.rank, len(self.runs))
        return slice(int(self.starts[t]), int(self.starts[t + 1])), self.runs[s]

    def combine(self, weights: Array, X: Array) -> Array:
        """weights @ (all rows), whole and on every rank, for a few combinations."""
        (rows, runs), whole, start = self.own, np.zeros((len(weights), self.shape[1])), 0
        share = weights[:, rows] @ X
        for run in runs:
            whole[:, run] = share[:, start : (start := start + run.stop - run.start)]
        return Ranks(self.comm).sum(whole)

    def collect(self, X: Array, pieces: Iterable[slice], on_first: bool) -> Iterator[tuple[int, Array]]:
        """Bring each piece to rank 0, or else to one of the ranks that hold it, and there yield its number and values.

        A piece is a run of the flat array: whole rows, or a part of one. All ranks must exhaust this.
        """
        comm, sent, mine = self.comm, deque[MPI.Request](), []
        for index, piece in enumerate(pieces):
            shape, parts = self._parts(piece)
            receiver = 0 if on_first else parts[index % len(parts)].rank
            if receiver == comm.rank:
                mine.append((index, shape, parts))
                continue
            for block in (np.ascontiguousarray(X[part.source]) for part in parts if part.rank == comm.rank):
                if on_first:  # one block at a time, or they would pile up there
                    comm.Ssend([block, MPI.BYTE], receiver)
                else:
                    sent.append(comm.Isend([block, MPI.BYTE], receiver))
        for index, shape, parts in mine:
            while sent and sent[0].Test():
                sent.popleft()
            yield index, self._assembled(X, shape, parts).ravel()
        MPI.Request.Waitall(list(sent))

    def _assembled(self, X: Array, shape: tuple[int, int], parts: Sequence[Part]) -> Array:
        if [part.rank for part in parts] == [self.comm.rank]:
            return X[parts[0].source]
        piece = np.empty(shape, X.dtype)
        for rank, source, target in parts:
            if rank == self.comm.rank:
                piece[target] = X[source]
            else:
                self.comm.Recv([block := np.empty(piece[target].shape, X.dtype), MPI.BYTE], rank)
                piece[target] = block
        return piece

    def _parts(self, piece: slice) -> tuple[tuple[int, int], list[Part]]:
        (top, left), (bottom, right) = divmod(piece.start, self.shape[1]), divmod(piece.stop - 1, self.shape[1])
        return (bottom + 1 - top, right + 1 - left), [
            Part(t * len(self.runs) + s, (held_rows, held_columns), (rows, columns))
            for t, held_rows, rows in self._in_time.meeting(top, bottom + 1)
            for s, held_columns, columns in self._in_space.meeting(left, right + 1)
        ]

    @cached_property
    def _in_time(self) -> _Axis:
        return _Axis([[slice(*self.starts[t : t + 2].tolist())] for t in range(len(self.starts) - 1)])

    @cached_property
    def _in_space(self) -> _Axis:
        return _Axis(self.runs)


class _Axis:
    """An axis that is cut into runs, of which each holder keeps its own end to end."""

    def __init__(self, runs: Sequence[Sequence[slice]]) -> None:
        found = []
        for holder, own in enumerate(runs):
            places = np.cumsum([0, *(run.stop - run.start for run in own)]).tolist()
            found += [(run.start, run.stop, holder, place) for run, place in zip(own, places, strict=False)]
        self._runs = sorted(run for run in found if run[1] > run[0])
        self._starts = [run[0] for run in self._runs]

    def meeting(self, low: int, high: int) -> Iterator[tuple[int, slice, slice]]:
        """For each run that meets low:high, its holder, and the common part as counted by the holder and from `low`."""
        met = slice(bisect_right(self._starts, low) - 1, bisect_left(self._starts, high))
        for start, stop, holder, place in self._runs[met]:
            first, last = max(low, start), min(high, stop)
            yield holder, slice(place + first - start, place + last - start), slice(first - low, last - low)
