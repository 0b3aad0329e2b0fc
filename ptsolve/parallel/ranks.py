"""A group of ranks, as far as the layers without MPI need to know one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ptsolve.arrays import Array

if TYPE_CHECKING:
    from mpi4py import MPI

Item = TypeVar("Item")


@dataclass(frozen=True)
class Ranks:
    """The methods are collective. Without a communicator the process is alone, and MPI is never imported."""

    comm: MPI.Intracomm | None = None

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    @property
    def size(self) -> int:
        return 1 if self.comm is None else self.comm.size

    def communicator(self) -> MPI.Intracomm:
        """For PETSc, which needs one even alone."""
        from mpi4py import MPI

        return MPI.COMM_SELF if self.comm is None else MPI.Intracomm(self.comm)

    def together(self) -> AbstractContextManager[None]:
        """Around work without communication: if it fails on one rank, it does on all."""
        if self.comm is None:
            return nullcontext()
        from ptsolve.parallel.failure import together

        return together(self.comm)

    def gathered(self, item: Item) -> list[Item]:
        """Each rank's item."""
        return [item] if self.comm is None else self.comm.allgather(item)

    def by_first(self, make: Callable[[], Item]) -> Item:
        """What rank 0 makes, on all."""
        return make() if self.comm is None else self.comm.bcast(make() if self.rank == 0 else None)

    def exchanged(self, items: Sequence[Item]) -> list[Item]:
        """Send one item to each rank, and return those that came."""
        return list(items) if self.comm is None else self.comm.alltoall(items)

    def any(self, holds: object) -> bool:
        return bool(holds) if self.comm is None else bool(self.largest(bool(holds)))

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        """This rank's part of some work whose results will be summed."""
        return items if self.comm is None else items[self.comm.rank :: self.comm.size]

    def sum(self, array: Array) -> Array:
        """In place."""
        return self._reduce(array, "SUM")

    def total(self, value: float | Array) -> float:
        return float(self.sum(np.array([value], float))[0])

    def largest(self, value: float) -> float:
        return float(self._reduce(np.array([value], float), "MAX")[0])

    def _reduce(self, array: Array, operation: str) -> Array:
        if self.comm is not None:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, array, getattr(MPI, operation))
        return array


ALONE = Ranks()
