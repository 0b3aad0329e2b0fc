"""Failing together: no rank is left waiting for one that has raised an exception."""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ptsolve.errors import PtsolveError, report
from ptsolve.parallel.places import places

PATIENCE_SECONDS = 2.0


@contextmanager
def together(comm: MPI.Intracomm, patience: float | None = None) -> Iterator[None]:
    """Around work without communication: if it raises a PtsolveError on any rank, all raise the first one.

    With `patience` the work may communicate, and a rank that has failed waits only so many seconds for the others.
    """
    error = None
    try:
        yield
    except PtsolveError as caught:
        error = caught
    if patience and not error:
        comm.Ibarrier().Wait()
    elif patience and error and not _all_arrive(comm, patience):
        _abort(comm, error)
    errors = comm.allgather(error and pickle.dumps(error))
    if failed := [rank for rank, pickled in enumerate(errors) if pickled]:
        first = error if error and failed[0] == comm.rank else pickle.loads(errors[failed[0]])
        if len(failed) < comm.size:
            _name_places(first, failed, comm.allgather(MPI.Get_processor_name()))
        raise first


def _name_places(error: PtsolveError, failed: list[int], hosts: list[str]) -> None:
    """A file may be missing on some nodes only. On one node, what rank 0 does for all needs no address."""
    if failed != [0] or len(set(hosts)) > 1:
        error.args = (f"{error} (only for {places(failed, hosts)})", *error.args[1:])


@contextmanager
def ending_together(comm: MPI.Intracomm) -> Iterator[None]:
    """Let an exception through if every rank raises one. Otherwise report it once and abort the job."""
    private = comm.Dup()
    try:
        yield
        # A rank that leaves early would count as present when a slower one fails.
        comm.Barrier()
    except BaseException as error:
        if comm.size > 1 and not _all_arrive(private, PATIENCE_SECONDS):
            _abort(private, error)
        raise
    finally:
        private.Free()


def _all_arrive(comm: MPI.Intracomm, seconds: float) -> bool:
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True


def _abort(comm: MPI.Intracomm, error: BaseException) -> None:
    """Among several failed ranks, the lowest speaks: each tells those above it to keep quiet."""
    notices = [comm.isend(None, rank) for rank in range(comm.rank + 1, comm.size)]
    for _ in range(50):
        time.sleep(0.01)
        MPI.Request.Testall(notices)
        if comm.Iprobe():
            time.sleep(10)
    status = report(error, f"on {MPI.Get_processor_name()}, rank {comm.rank}: ")
    time.sleep(0.2)  # let the launcher forward the message
    comm.Abort(status)
