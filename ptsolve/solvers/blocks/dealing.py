"""Which rank gets which block."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.parallel.rows import Rows
from ptsolve.solvers.blocks.base import Offer


def deal(offer: Offer, comm: MPI.Intracomm) -> tuple[Array, Rows]:
    """An order of the blocks, and each rank's run in that order.

    Neighbours stay together, as they may share a factor. Uneven ones go in rounds, the dearest to the rank with
    the least work so far, so that the ranks hold equally many vectors too.
    """
    count = len(offer.seconds)
    if not offer.is_uneven:
        return np.arange(count), Rows.by_cost(comm, offer.seconds)
    owners, work, by_cost = np.empty(count, int), np.zeros(comm.size), np.argsort(-offer.seconds, kind="stable")
    for start in range(0, count, comm.size):
        blocks = by_cost[start : start + comm.size]
        owners[blocks] = np.argsort(work, kind="stable")[: len(blocks)]
        work[owners[blocks]] += offer.seconds[blocks]
    order = np.argsort(owners, kind="stable")
    return order, Rows(comm, np.searchsorted(owners[order], np.arange(comm.size + 1)))
