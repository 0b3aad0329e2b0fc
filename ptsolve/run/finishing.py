"""From the last iterate to the summary, the file, and advice if it has not converged."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import isfinite, prod
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.parallel.rows import Rows, Team
from ptsolve.results import hdf5
from ptsolve.results.record import Record, Voxels
from ptsolve.run.memory import peak_mb
from ptsolve.run.runtime import library_versions
from ptsolve.run.solution import Solution
from ptsolve.run.workspace import Discretised, Workspace
from ptsolve.solvers.iteration import Outcome


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solve's last iterate. `squares` is each observed sample's share of misfit², `figures` part of the summary."""

    discretised: Discretised
    Y: Array
    target: Array | None
    outcome: Outcome
    squares: Array
    figures: dict[str, Any]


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
