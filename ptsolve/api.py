"""The public functions that need MPI and PETSc; both are imported only when one is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptsolve.problem.files import read_tables
from ptsolve.problem.problem import Problem
from ptsolve.run.launch import agreed, job_on

if TYPE_CHECKING:
    from mpi4py import MPI

    from ptsolve.run.solution import DistributedResult

ProblemLike = Problem | Mapping[str, Any] | str | Path


def solve(
    problem: ProblemLike, comm: MPI.Intracomm | None = None, *, output: str | Path | None = None, verbose: bool = False
) -> DistributedResult:
    """Solve a Problem, its tables, a problem file or a shipped example on `comm` (default: all ranks).

    With `output`, the solve keeps checkpoints beside that path, resumes from one, and writes the result
    there. It raises InputError or NotConvergedError on every rank alike.
    """
    with job_on(comm, verbose) as job:
        from ptsolve.run import solve as run

        return run.solve(_as_problem(problem, job.comm), job, None if output is None else Path(output))


def fit(
    problem: ProblemLike,
    parameters: Sequence[str],
    comm: MPI.Intracomm | None = None,
    *,
    output: str | Path | None = None,
    verbose: bool = False,
) -> DistributedResult:
    """Fit some parameters, and solve with them. summary["fitted"] has None for those that are undetermined.

    They are any of "kappa", "reaction", "transfer", "background", "inflow", "alpha" and "persistence".
    With `output`, a fit that was stopped resumes.
    """
    with job_on(comm, verbose) as job:
        from ptsolve.studies import fit as study

        return study.fit(_as_problem(problem, job.comm), parameters, job, None if output is None else Path(output))


def validate(problem: ProblemLike, comm: MPI.Intracomm | None = None, *, verbose: bool = False) -> dict[str, Any]:
    """Withhold each inner scan or each sensor in turn, and report the errors there, as `validate --json` does."""
    with job_on(comm, verbose) as job:
        from ptsolve.studies import validate as study

        return study.validate(_as_problem(problem, job.comm), job)


def _as_problem(problem: ProblemLike, comm: MPI.Intracomm) -> Problem:
    from ptsolve.parallel.failure import together
    from ptsolve.run.reading import Given, read_together

    def given() -> Given | Problem:
        if isinstance(problem, Problem):
            return problem
        return (problem, Path()) if isinstance(problem, Mapping) else read_tables(problem)

    with together(comm):
        built = read_together(given, comm)
    return agreed(built, comm)
