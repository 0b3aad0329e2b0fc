"""The ranks as a grid, time × space."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ptsolve.parallel.ranks import ALONE, Ranks

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class RankGrid:
    """A rank's `time` group holds the same share of space as it does, and its `space` group the same rows in time.

    A space group has consecutive ranks, since it talks most, and its members run through the same steps.
    """

    everyone: Ranks = ALONE
    time: Ranks = ALONE
    space: Ranks = ALONE

    def together(self) -> AbstractContextManager[None]:
        """Around work that communicates in space at most: if it fails on one rank, it does on all.

        A rank that fails alone may leave its neighbours waiting for it. It then ends the job after a while.
        """
        if self.space.size == 1:
            return self.everyone.together()
        from ptsolve.parallel.failure import together

        return together(self.everyone.communicator(), PATIENCE_SECONDS)


SINGLE = RankGrid()


@contextmanager
def arranged(comm: MPI.Intracomm, space_ranks: int) -> Iterator[RankGrid]:
    """Collective. `space_ranks` divides the size of `comm`."""
    if space_ranks == 1:
        yield RankGrid(Ranks(comm), Ranks(comm))
        return
    from mpi4py import MPI

    row, column = divmod(comm.rank, space_ranks)
    time, space = MPI.Intracomm(comm.Split(column, row)), MPI.Intracomm(comm.Split(row, column))
    try:
        yield RankGrid(Ranks(comm), Ranks(time), Ranks(space))
    finally:
        time.Free()
        space.Free()
