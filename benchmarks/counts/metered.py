"""One solve under MPI with the meter preloaded. It prints the summary and each rank's counts by phase, as JSON."""

from __future__ import annotations

import ctypes
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ptsolve import NotConvergedError, Result
from ptsolve.arrays import Array
from ptsolve.problem.files import override, read_tables
from ptsolve.progress import Progress
from ptsolve.run.launch import agreed, job_on
from ptsolve.run.memory import peak_mb

FIGURES = ("work", "bytes", "messages", "collectives")


def reading() -> Array:
    """The FIGURES so far. Work is this thread's processor time outside MPI."""
    waiting, *traffic = (ctypes.c_double * len(FIGURES)).in_dll(ctypes.CDLL(None), "ptsolve_meter")
    return np.array([time.thread_time() - waiting, *traffic])


class Metered(Progress):
    def __init__(self) -> None:
        super().__init__()
        self.counts: dict[str, Array] = {}

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        before, is_outer = reading(), not self._phases
        with super().phase(name):
            yield
        if is_outer:
            self.counts[name] = self.counts.get(name, 0) + reading() - before


def main(source: str, changes: str, output: str = "") -> None:
    with job_on(None, verbose=False) as job:
        from ptsolve.run.reading import read_together
        from ptsolve.run.solve import solve

        job.progress = progress = Metered()
        idle, start = peak_mb(), reading()
        with progress.phase("reading"):
            tables, folder = read_tables(source)
            given = override(tables, json.loads(changes)), folder
            problem = agreed(read_together(lambda: given, job.comm), job.comm)
        try:
            summary = solve(problem, job, Path(output) if output else None).summary
        except NotConvergedError as error:
            assert isinstance(error.solution, Result)
            summary = error.solution.summary
        progress.counts["other"] = reading() - start - sum(progress.counts.values())
        phases = {name: dict(zip(FIGURES, counts.tolist(), strict=True)) for name, counts in progress.counts.items()}
        ranks = job.comm.gather({"phases": phases, "idle_mb": idle, "peak_mb": peak_mb()})
        compiled = job.comm.allreduce("numba" in sys.modules)
        if ranks:
            print(json.dumps({"summary": summary, "each": ranks, "compiled": compiled}))


if __name__ == "__main__":
    main(*sys.argv[1:])
