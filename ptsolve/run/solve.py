"""One solve, from the problem to its solution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.problem.problem import Problem
from ptsolve.run import signals
from ptsolve.run.check import check_output
from ptsolve.run.checkpoint import Checkpoints
from ptsolve.run.finishing import Optimum, finish, package
from ptsolve.run.solution import Solution
from ptsolve.run.workspace import Discretised, Workspace
from ptsolve.solvers.iteration import Outcome, Start, iterate
from ptsolve.solvers.misfit import Misfit
from ptsolve.solvers.setup import build_parts, build_system, condition_number

SLOW_ITERATIONS = 200


def solve(problem: Problem, workspace: Workspace, output: Path | None = None, resume: bool = True) -> Solution:
    """Solve, with checkpoints and a result file if there is an `output`. Raises unless it converged."""
    with together(workspace.comm):
        if output and workspace.comm.rank == 0:
            check_output(output, problem, resume=resume)
    discretised = workspace.discretise(problem)
    if output is None:
        return finish(optimise(discretised, workspace), workspace, None)
    checkpoints = Checkpoints(output, problem.solver.checkpoint_seconds, discretised.rows, workspace.progress)
    with ExitStack() as until_written:
        start = checkpoints.read() if resume else None
        optimum = optimise(discretised, workspace, start, checkpoints, until_written)
        try:
            solution = finish(optimum, workspace, output)
        except NotConvergedError:
            checkpoints.remove()
            raise
        checkpoints.remove()
        return solution


def optimise(
    discretised: Discretised,
    workspace: Workspace,
    start: Start | None = None,
    checkpoints: Checkpoints | None = None,
    until_written: ExitStack | None = None,
) -> Optimum:
    """Iterate to the optimum. From the first iteration until `until_written` closes, SIGTERM is deferred."""
    d, progress = discretised, workspace.progress
    options, alpha, target = d.problem.solver, d.problem.objective.alpha, workspace.free_target(discretised)

    def watch(outcome: Outcome, state: Callable[[], Array]) -> None:
        workspace.show(outcome)
        if checkpoints:
            checkpoints.poll(lambda: package(Optimum(d, state(), target, outcome, np.zeros(0), figures), workspace))

    with ExitStack() as stack:
        with progress.phase("preconditioner"):
            misfit = Misfit(d.model, d.observed, d.rows, target)
            parts, choice = build_parts(
                d.equation, d.observed, misfit, alpha, options, d.spare_bytes, stack, progress.step
            )
            system = build_system(parts, d.lifting, options)
            workspace.comm.Barrier()  # so that waiting for the slowest rank counts here
        progress.say(f"{options.formulation} formulation; blocks: {choice.description}")
        figures: dict[str, Any] = {"blocks": choice.name}
        if until_written is not None:
            until_written.enter_context(signals.deferred())
        with progress.phase("iteration"):
            outcome = iterate(system, options.rtol, options.max_iterations, "outer_", watch, start)
        slow = outcome.iterations > SLOW_ITERATIONS and d.observed.limited_in_both
        if outcome.converged and (slow or outcome.cut_short):
            progress.warn(
                "convergence was slow, so the residual may understate the error in the control and in the unobserved "
                "state; check them with a smaller solver.rtol and a larger solver.max_iterations"
            )
        squared, control = float(system.squares.sum()), system.control_norm
        figures |= {"objective": (squared + alpha * control**2) / 2, "misfit": squared**0.5, "control_norm": control}
        if options.estimate_condition:
            with progress.phase("condition"):
                figures["condition"] = condition_number(parts)
    return Optimum(d, system.Y, target, outcome, system.squares, figures)
