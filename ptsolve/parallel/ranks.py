"""A group of ranks, as far as the layers without MPI need to know one."""

from __future__ import annotations

from collections.abc import Sequence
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
