"""One solve, from the problem to its solution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.failure import together
from ptsolve.problem.problem import Problem
from ptsolve.run import signals
from ptsolve.run.checkpoint import Checkpoints, as_checkpointed
from ptsolve.run.destination import check_output
from ptsolve.run.finishing import Iterate, finish, package
from ptsolve.run.job import DiscreteProblem, Job
from ptsolve.run.solution import DistributedResult
from ptsolve.solvers.iteration import Convergence, Start, iterate
from ptsolve.solvers.misfit import Misfit
from ptsolve.solvers.setup import build_parts, build_system, condition_number

SLOW_ITERATIONS = 200


def solve(problem: Problem, job: Job, output: Path | None = None, resume: bool = True) -> DistributedResult:
    """Solve, with checkpoints and a result file if there is an `output`. Raises unless it converged."""
    with together(job.comm):
        if output and job.comm.rank == 0:
            check_output(output, problem, resume=resume)
    if output and resume and (earlier := as_checkpointed(problem, output, job.comm)) is not problem:
        job.progress.warn("the checkpoint is in the strong form, so this run is too; --fresh starts in the weak form")
        problem = earlier
    discretised = job.discretise(problem)
    if output is None:
        return finish(optimise(discretised, job), job, None)
    checkpoints = Checkpoints(output, discretised, job)
    with ExitStack() as until_written:
        start = checkpoints.read() if resume else None
        optimum = optimise(discretised, job, start, checkpoints, until_written)
        with checkpoints.removed_afterwards():
            return finish(optimum, job, output)


def optimise(
    discretised: DiscreteProblem,
    job: Job,
    start: Start | None = None,
    checkpoints: Checkpoints | None = None,
    until_written: ExitStack | None = None,
) -> Iterate:
    """Iterate to the optimum. From the first iteration until `until_written` closes, SIGTERM is deferred."""
    d, progress = discretised, job.progress
    options, alpha, target = d.problem.solver, d.problem.objective.alpha, job.free_target(discretised)

    def watch(convergence: Convergence, state: Callable[[], Array]) -> None:
        job.show(convergence)
        if checkpoints:
            checkpoints.poll(lambda: package(Iterate(d, state(), target, convergence, np.zeros(0), figures), job))

    with ExitStack() as stack:
        with progress.phase("preconditioner"):
            misfit = Misfit(d.model, d.observed, d.rows, target)
            parts, choice = build_parts(
                d.equation, d.observed, misfit, alpha, options, d.spare_bytes, stack, progress.step
            )
            system = build_system(parts, d.lifting, options)
            job.comm.Barrier()  # so that waiting for the slowest rank counts here
        progress.say(f"{options.formulation} formulation; blocks: {choice.description}")
        figures: dict[str, Any] = {"blocks": choice.name}
        if until_written is not None:
            until_written.enter_context(signals.deferred())
        with progress.phase("iteration"):
            convergence = iterate(system, options.rtol, options.max_iterations, "outer_", watch, start)
        slow = convergence.iterations > SLOW_ITERATIONS and d.observed.limited_in_both
        if convergence.converged and (slow or convergence.cut_short):
            progress.warn(
                "convergence was slow, so the residual may understate the error in the control and in the unobserved "
                "state; check them with a smaller solver.rtol and a larger solver.max_iterations"
            )
        elif convergence.converged and convergence.control_is_lost:
            progress.warn(
                "the control is zero, or too small beside the data to be resolved: only the state is accurate. "
                "If the data have a large baseline, subtract it"
            )
        squared, control = float(system.squares.sum()), system.control_norm
        objective = (squared + alpha * (control**2 + system.prior)) / 2
        figures |= {"objective": objective, "misfit": squared**0.5, "control_norm": control}
        if options.estimate_condition:
            with progress.phase("condition"):
                figures["condition"] = condition_number(parts)
    return Iterate(d, system.Y, target, convergence, system.squares, figures)
