"""Checkpoints. One is an ordinary result file, marked as not converged, and so fits any number of ranks."""

from __future__ import annotations

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from ptsolve.errors import NotConvergedError, PtsolveError, TerminatedError
from ptsolve.parallel.agreement import require_agreement
from ptsolve.parallel.failure import together
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.problem import Problem
from ptsolve.results import hdf5
from ptsolve.run import signals
from ptsolve.run.destination import checkpoint_path, in_form_of
from ptsolve.run.job import DiscreteProblem, Job
from ptsolve.run.layout import Layout
from ptsolve.run.solution import DistributedResult
from ptsolve.solvers.iteration import Start

SAVE, STOP = 1, 2


def as_checkpointed(problem: Problem, output: Path, comm: MPI.Intracomm) -> Problem:
    """A checkpoint resumes in the form that wrote it."""
    path, fingerprint = checkpoint_path(output), None
    with together(comm):
        if comm.rank == 0 and path.exists():
            fingerprint = hdf5.read_summary(path)["fingerprint"]
    fingerprint = comm.bcast(fingerprint)
    with together(comm):
        return in_form_of(fingerprint, problem) if fingerprint else problem


class Checkpoints:
    """All methods are collective."""

    def __init__(self, output: Path, discretised: DiscreteProblem, job: Job) -> None:
        self.path, self.seconds = checkpoint_path(output), discretised.problem.solver.checkpoint_seconds
        self.layout, self.progress = Layout.of(discretised.model, discretised.rows, job.comm), job.progress
        self._saved = time.monotonic()

    def read(self) -> Start | None:
        if not self.layout.comm.bcast(self.path.exists()):
            return None
        with together(self.layout.comm), hdf5.opened(self.path) as file:
            own = hdf5.read_runs(file["state/coefficients"], *self.layout.own)
            start = Start(own, tuple(file["residuals"][:]))
        require_agreement(self.layout.comm, {"the checkpoint": repr(start.history)})
        self.progress.say(f"resuming from {self.path} after iteration {len(start.history) - 1}")
        return start

    def poll(self, current: Callable[[], DistributedResult]) -> None:
        """Save if the time has come or any rank has had a signal; stop if that was SIGTERM."""
        due = signal.SIGUSR1 in signals.received or time.monotonic() - self._saved >= self.seconds
        request = Ranks(self.layout.comm).largest(STOP if signal.SIGTERM in signals.received else SAVE * due)
        if not request:
            return
        signals.received.discard(signal.SIGUSR1)
        solution = current()
        try:
            solution.save(self.path)
            self.progress.say(f"checkpoint after iteration {solution.summary['iterations']}: {self.path}")
        except PtsolveError as error:
            if request == STOP:
                raise
            self.progress.warn(f"going on without a checkpoint: {error}")
        self._saved = time.monotonic()
        if request == STOP:
            raise TerminatedError(f"stopped by SIGTERM; the same command resumes from {self.path}")

    @contextmanager
    def removed_afterwards(self) -> Iterator[None]:
        """Around the writing of the result, converged or not. If that fails, the checkpoint stays."""
        try:
            yield
        except NotConvergedError:
            self._remove()
            raise
        self._remove()

    def _remove(self) -> None:
        if self.layout.comm.rank == 0:
            self.path.unlink(missing_ok=True)
