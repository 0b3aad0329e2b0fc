"""The commands that run under MPI: solve, fit, validate and sweep."""

from __future__ import annotations

import json
import os
import re
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptsolve.cli import lifetime
from ptsolve.cli.printing import summary_text, table_text, validation_text
from ptsolve.errors import NotConvergedError
from ptsolve.run.launch import agreed, job_on

if TYPE_CHECKING:
    from ptsolve.problem.problem import Problem
    from ptsolve.run.job import Job

Show = Callable[[dict[str, Any], str], None]


def run(arguments: Namespace, petsc_options: list[str], started: float) -> None:
    stdout = sys.stdout
    if arguments.json:  # PETSc's monitors write to descriptor 1; they go to standard error instead
        stdout = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    # A bare -ksp_monitor means the outer iteration.
    options = [re.sub("^-ksp_", "-outer_ksp_", word) for word in petsc_options]
    lifetime.isolate_single_rank()
    lifetime.keep_freed_memory()
    with ExitStack() as stack:
        with lifetime.loading():
            job = stack.enter_context(job_on(None, True, options, started))
            import_module("ptsolve.run.solve")

        def show(result: dict[str, Any], text: str) -> None:
            if job.comm.rank == 0:
                print(json.dumps(result) if arguments.json else text, file=stdout, flush=True)

        _warn_of_unprefixed(options, job)
        job.progress.seconds["start"] = time.perf_counter() - started
        {"sweep": _sweep, "validate": _validate}.get(arguments.command, _solve_or_fit)(arguments, job, show)


def _problem(arguments: Namespace, job: Job, output: Path | None) -> Problem:
    from ptsolve.cli.problems import checking_output, given
    from ptsolve.parallel.failure import together
    from ptsolve.run.reading import read_together

    start = time.perf_counter()
    with together(job.comm), checking_output(arguments, output if job.comm.rank == 0 else None) as compare_with:
        compare_with(problem := read_together(lambda: given(arguments), job.comm))
        job.check_size(problem)
    job.progress.seconds["input"] = time.perf_counter() - start
    return agreed(problem, job.comm)


def _solve_or_fit(arguments: Namespace, job: Job, show: Show) -> None:
    from ptsolve.run.solution import DistributedResult
    from ptsolve.run.solve import solve

    problem = _problem(arguments, job, arguments.output)
    try:
        if arguments.command == "solve":
            solution = solve(problem, job, arguments.output, resume=not arguments.fresh)
        else:
            from ptsolve.studies.fit import fit

            solution = fit(problem, ",".join(arguments.parameter).split(","), job, arguments.output)
    except NotConvergedError as error:
        if isinstance(error.solution, DistributedResult):
            show(error.solution.summary, summary_text(error.solution.summary))
        elif arguments.json:
            show({"converged": False}, "")
        raise
    show(solution.summary, summary_text(solution.summary))


def _validate(arguments: Namespace, job: Job, show: Show) -> None:
    from ptsolve.studies.validate import validate

    try:
        report = validate(_problem(arguments, job, None), job)
    except NotConvergedError:
        if arguments.json:
            show({"converged": False}, "")
        raise
    show(report, validation_text(report))


def _sweep(arguments: Namespace, job: Job, show: Show) -> None:
    from ptsolve.cli.problems import assignment, changes, split_values
    from ptsolve.problem.files import parse_value
    from ptsolve.studies.sweep import Sweep, table_row

    over: dict[str, list[Any]] = {}
    for key, values in (assignment(text, "--over") for text in arguments.over):
        over.setdefault(key, []).extend(map(parse_value, split_values(values)))
    output = arguments.output or Path(f"{Path(arguments.problem).stem}-sweep")
    sweep = Sweep(arguments.problem, changes(arguments), over, output, job)
    runs = sweep.run()
    report = {"over": list(over), "runs": runs, "converged": all(run["converged"] for run in runs)}
    show(report | sweep.files, table_text([table_row(run) for run in runs]))
    if not report["converged"]:
        raise NotConvergedError("some solves did not converge, see the table; try a larger solver.max_iterations")


def _warn_of_unprefixed(options: list[str], job: Job) -> None:
    for word in options:
        if re.match("-(pc|mg|mat)_", word):
            job.progress.warn(f"{word} has no effect without a prefix such as block_")
