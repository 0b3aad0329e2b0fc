"""From the last iterate to the summary, the file, and advice if it has not converged."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.parallel.ranks import Ranks
from ptsolve.results import hdf5
from ptsolve.results.header import Header, Voxels
from ptsolve.run.contents import beside_the_state
from ptsolve.run.job import DiscreteProblem, Job
from ptsolve.run.layout import Layout
from ptsolve.run.memory import peak_mb
from ptsolve.run.runtime import library_versions
from ptsolve.run.solution import DistributedResult
from ptsolve.solvers.iteration import Convergence


@dataclass(frozen=True, eq=False)
class Iterate:
    """A solve's last iterate. `squares` is each observed sample's share of misfit², `figures` part of the summary."""

    discretised: DiscreteProblem
    Y: Array
    target: Array | None
    convergence: Convergence
    squares: Array
    figures: dict[str, Any]


def package(optimum: Iterate, job: Job) -> DistributedResult:
    d, convergence = optimum.discretised, optimum.convergence
    problem, model, finished = d.problem, d.model, "objective" in optimum.figures
    summary = {
        "converged": bool(finished and convergence.converged),
        "iterations": convergence.iterations,
        "residual": convergence.residual if finished else convergence.history[-1],
        **dict.fromkeys(["objective", "misfit", "control_norm"]),
        "state_dofs": model.state_dofs,
        "control_dofs": model.control_dofs,
        "ranks": job.comm.size,
        "space_ranks": model.grid.space.size,
        "form": problem.discretization.form,
        "formulation": problem.solver.formulation,
        **optimum.figures,
        **usage(job),
        "warnings": list(job.progress.warnings),
    }
    # JSON has no NaN.
    summary = {key: None if isinstance(v, float) and not isfinite(v) else v for key, v in summary.items()}
    voxels, sides = Voxels.of(problem, model, 4 * d.rows.total * model.whole.size), tuple(problem.observed_sides)
    history, versions = np.array(convergence.history), library_versions()
    with together(job.comm):  # hashing would bring all of the images into each rank's memory
        fingerprint = problem.fingerprint() if job.comm.rank == 0 else None
    tables, fingerprint = problem.describe(), job.comm.bcast(fingerprint)
    header = Header(model.undivided(), tables, fingerprint, summary, history, versions, voxels, sides, problem.readings)
    layout = Layout.of(model, d.rows, job.callers)
    others = beside_the_state(d, voxels, layout)
    return DistributedResult(header, model.space, layout, optimum.Y, optimum.target, others)


def usage(job: Job) -> dict[str, Any]:
    seconds = job.comm.bcast(job.progress.timings())
    return {"seconds": seconds, "peak_memory_mb": Ranks(job.comm).largest(peak_mb())}


def finish(optimum: Iterate, job: Job, output: Path | None) -> DistributedResult:
    """Write the file; a last iterate that has not converged never replaces anything but another one."""
    solution, converged = package(optimum, job), optimum.convergence.converged
    if output:
        if not converged and job.comm.bcast(job.comm.rank == 0 and _is_worth_keeping(output)):
            output = output.with_suffix(".unconverged" + output.suffix)
        with job.progress.phase("output"):
            solution.save(output)
        solution.summary.update(usage(job), output=str(output))
    if not converged:
        kept = f" The last iterate is in {output}, marked as not converged." if output else ""
        raise NotConvergedError(_advice(optimum) + kept, solution)
    return solution


def _is_worth_keeping(path: Path) -> bool:
    with suppress(InputError):
        return bool(hdf5.read_summary(path)["summary"]["converged"])
    return path.exists()


def _advice(optimum: Iterate) -> str:
    convergence, d = optimum.convergence, optimum.discretised
    text = f"no convergence: residual {convergence.residual:.2g} after {convergence.iterations} iterations"
    if not isfinite(convergence.residual):
        return f"{text}. The preconditioner broke down or the numbers overflowed; try other solver.blocks or units."
    if convergence.stalled:
        return f"{text}, and it has stopped falling. Round-off may limit it: try a larger solver.rtol."
    tips = ["a larger solver.max_iterations"]
    if optimum.figures["blocks"] != "cholesky":
        tips.append('solver.blocks = "cholesky"')
    if d.problem.discretization.control_space == "smooth":
        tips.append('discretization.control_space = "discontinuous"')
    if d.observed.limited_in_both:
        tips.append("a larger objective.alpha")
    return f"{text}. Try {', or '.join(tips)}."
