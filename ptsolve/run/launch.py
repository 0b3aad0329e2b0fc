"""Opens a job on a communicator: PETSc started, threads limited, one problem on all ranks, failing together."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from ptsolve import threads
from ptsolve.progress import Progress
from ptsolve.run.runtime import start_petsc, world

if TYPE_CHECKING:
    from mpi4py import MPI

    from ptsolve.problem.problem import Problem
    from ptsolve.run.job import Job


@contextmanager
def job_on(
    comm: MPI.Intracomm | None, verbose: bool, petsc_options: Sequence[str] = (), started: float | None = None
) -> Iterator[Job]:
    comm = world() if comm is None else comm
    start_petsc(comm, petsc_options)
    from ptsolve.kernels import loading
    from ptsolve.parallel.failure import ending_together
    from ptsolve.run.job import Job
    from ptsolve.solvers.krylov import destroy_abandoned

    private, first = comm.Dup(), comm.rank == 0
    with ExitStack() as communicators:  # freeing one is collective, so that waits until the ranks have agreed
        communicators.callback(private.Free)
        with ending_together(private), threads.limited():
            loading.agree(lambda can: private.allreduce(int(can)) == private.size)
            job = Job(private, comm, Progress(verbose and first, first, started))
            communicators.callback(job.close)
            communicators.callback(destroy_abandoned)
            yield job


def agreed(problem: Problem, comm: MPI.Intracomm) -> Problem:
    """Collective. The problem, if all ranks hold the same: names of files may differ, contents and settings not."""
    from ptsolve.parallel.agreement import require_agreement
    from ptsolve.parallel.failure import together

    if comm.size > 1:
        with together(comm):
            tables = problem.describe()
            digests = {
                "the problem or the contents of its files": problem.fingerprint(),
                "the [solver] table": json.dumps(tables["solver"], sort_keys=True),
                "observation.noise": json.dumps(tables["observation"].get("noise")),
            }
        require_agreement(comm, digests)
    return problem
