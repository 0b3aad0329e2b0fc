"""One solve, from the problem to the summary and the file."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from math import isfinite, prod
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.parallel.rows import Rows, Team
from ptsolve.problem.problem import Problem
from ptsolve.results import hdf5
from ptsolve.results.record import Record, Voxels
from ptsolve.run import signals
from ptsolve.run.check import check_output
from ptsolve.run.checkpoint import Checkpoints
from ptsolve.run.memory import peak_mb
from ptsolve.run.runtime import library_versions
from ptsolve.run.solution import Solution
from ptsolve.run.workspace import Discretised, Workspace
from ptsolve.solvers.iteration import Outcome, Start, iterate
from ptsolve.solvers.misfit import Misfit
from ptsolve.solvers.setup import build_parts, build_system, condition_number

SLOW_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solve's last iterate. `squares` is each observed sample's share of misfit², `figures` part of the summary."""

    discretised: Discretised
    Y: Array
    target: Array | None
    outcome: Outcome
    squares: Array
    figures: dict[str, Any]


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
        figures |= {
            "objective": (squared + alpha * control**2) / 2,
            "misfit": squared**0.5,
            "control_norm": control,
        }
        if options.estimate_condition:
            with progress.phase("condition"):
                figures["condition"] = condition_number(parts)
    return Optimum(d, system.Y, target, outcome, system.squares, figures)


def package(optimum: Optimum, workspace: Workspace) -> Solution:
    d, outcome = optimum.discretised, optimum.outcome
    problem, model, finished = d.problem, d.model, "objective" in optimum.figures
    summary = {
        "converged": bool(finished and outcome.converged),
        "iterations": outcome.iterations,
        "residual": outcome.residual if finished else outcome.history[-1],
        **dict.fromkeys(["objective", "misfit", "control_norm"]),
        "state_dofs": model.state_dofs,
        "control_dofs": model.control_dofs,
        "ranks": workspace.comm.size,
        "formulation": problem.solver.formulation,
        **optimum.figures,
        **_usage(workspace),
        "warnings": list(workspace.progress.warnings),
    }
    # JSON has no NaN.
    summary = {key: None if isinstance(v, float) and not isfinite(v) else v for key, v in summary.items()}
    voxels = Voxels.of(problem.images, 4 * d.rows.total * prod(model.space.shape)) if problem.images else None
    history, versions = np.array(outcome.history), library_versions()
    with together(workspace.comm):
        record = Record(model, problem.describe(), problem.fingerprint(), summary, history, versions, voxels)
    return Solution(record, Rows(workspace.callers, d.rows.starts), optimum.Y, optimum.target)


def _usage(workspace: Workspace) -> dict[str, Any]:
    seconds = workspace.comm.bcast(workspace.progress.timings())
    return {"seconds": seconds, "peak_memory_mb": Team(workspace.comm).largest(peak_mb())}


def finish(optimum: Optimum, workspace: Workspace, output: Path | None) -> Solution:
    """Write the file; a last iterate that has not converged never replaces anything but another one."""
    solution, converged = package(optimum, workspace), optimum.outcome.converged
    if output:
        if not converged and workspace.comm.bcast(workspace.comm.rank == 0 and _is_worth_keeping(output)):
            output = output.with_suffix(".unconverged" + output.suffix)
        with workspace.progress.phase("output"):
            solution.save(output)
        solution.summary.update(_usage(workspace), output=str(output))
    if not converged:
        kept = f" The last iterate is in {output}, marked as not converged." if output else ""
        raise NotConvergedError(_advice(optimum) + kept, solution)
    return solution


def _is_worth_keeping(path: Path) -> bool:
    with suppress(InputError):
        return bool(hdf5.read_header(path)["summary"]["converged"])
    return path.exists()


def _advice(optimum: Optimum) -> str:
    outcome, d = optimum.outcome, optimum.discretised
    text = f"no convergence: residual {outcome.residual:.2g} after {outcome.iterations} iterations"
    if not isfinite(outcome.residual):
        return f"{text}. The preconditioner broke down or the numbers overflowed; try other solver.blocks or units."
    if outcome.stalled:
        return f"{text}, and it has stopped falling. Round-off may limit it: try a larger solver.rtol."
    tips = ["a larger solver.max_iterations"]
    if optimum.figures["blocks"] != "cholesky":
        tips.append('solver.blocks = "cholesky"')
    if d.problem.discretization.control_space == "smooth":
        tips.append('discretization.control_space = "discontinuous"')
    if d.observed.limited_in_both:
        tips.append("a larger objective.alpha")
    return f"{text}. Try {', or '.join(tips)}."
