"""Fits the equation's parameters to the model without control, then α and τ, and solves with them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError
from ptsolve.parallel.failure import together
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem
from ptsolve.problem.values import choice
from ptsolve.run import signals
from ptsolve.run.checkpoint import Checkpoints
from ptsolve.run.destination import check_output, checkpoint_path
from ptsolve.run.finishing import Iterate, finish
from ptsolve.run.job import Job
from ptsolve.run.solution import DistributedResult
from ptsolve.run.solve import optimise
from ptsolve.studies.discrepancy import Discrepancy, noise_level
from ptsolve.studies.garbage import release_spaces
from ptsolve.studies.journal import Journal
from ptsolve.studies.parameters import LINEAR, RATES, check_parameters
from ptsolve.studies.rates import fit_rates
from ptsolve.studies.tuning import tune
from ptsolve.studies.withholding import obstacle
from ptsolve.version import __version__

WEIGHTS = ("alpha", "persistence")
NAMES = (*RATES, *LINEAR, *WEIGHTS)


def fit(problem: Problem, parameters: Sequence[str], job: Job, output: Path | None) -> DistributedResult:
    names = _checked(problem, parameters)
    with together(job.comm):
        if output and job.comm.rank == 0:
            check_output(output, problem, resume=False)
    job.observe(problem)
    journal = Journal(output, lambda: _identity(problem, names), job)
    with ExitStack() as until_written:
        with signals.deferred() if output else nullcontext():
            fitted, figures, optimum = _search(problem, names, job, journal)
        checkpoints = None
        if optimum is None:
            optimum, checkpoints = _solve(fitted, job, output, until_written)
        if problem.observation.noise:
            figures["noise_level"] = noise_level(optimum)
        with checkpoints.removed_afterwards() if checkpoints else nullcontext():
            solution = finish(replace(optimum, figures=optimum.figures | figures), job, output)
        journal.remove()
        return solution


def _identity(problem: Problem, names: Sequence[str]) -> list[Any]:
    """With the options that decide whether a solve converges, since the journal also holds those that did not."""
    options = [getattr(problem.solver, name) for name in ("formulation", "blocks", "rtol", "max_iterations")]
    return [__version__, problem.fingerprint(), problem.observation.noise, names, options]


def _search(
    problem: Problem, names: Sequence[str], job: Job, journal: Journal
) -> tuple[Problem, dict[str, Any], Iterate | None]:
    """The problem with the fitted values, figures for the summary, and its optimum if the search has found that."""
    figures: dict[str, Any] = {"fitted": {}}
    optimum, weights = None, [name for name in WEIGHTS if name in names]
    if rates := [name for name in names if name not in WEIGHTS]:
        with job.progress.phase("fit rates"):
            found = fit_rates(problem, rates, job, journal)
        problem, figures = problem.replace(found.changes), found.figures
    if "persistence" in weights or (weights and not problem.observation.noise):
        with job.progress.phase("withholding"):
            values, errors = tune(problem, weights, job, journal)
        problem = problem.replace({f"objective.{name}": value for name, value in values.items()})
        figures["fitted"] |= values
        figures |= {"withheld_error": errors["error"], "linear_error": errors["linear_error"]}
    if "alpha" in weights and problem.observation.noise:
        with job.progress.phase("fit alpha"):
            search = Discrepancy(problem, job, journal)
            figures["fitted"]["alpha"] = alpha = search.choose()
        problem = problem.replace({"objective.alpha": alpha})
        if search.latest and search.latest.discretised.problem.objective.alpha == alpha:
            optimum = search.latest
    return problem, figures, optimum


def _solve(
    problem: Problem, job: Job, output: Path | None, until_written: ExitStack
) -> tuple[Iterate, Checkpoints | None]:
    """With checkpoints, unless that would overwrite one of another problem."""
    with job.progress.phase("solve"), job.progress.muted():
        d = job.discretise(problem)
        release_spaces(d.model.space.size)
        if output and job.comm.bcast(job.comm.rank == 0 and _may_checkpoint(problem, output)):
            checkpoints = Checkpoints(output, d, job)
            return optimise(d, job, checkpoints.read(), checkpoints, until_written), checkpoints
        return optimise(d, job), None


def _may_checkpoint(problem: Problem, output: Path) -> bool:
    with suppress(InputError):
        if checkpoint_path(output).exists():
            check_output(output, problem)
        return True
    return False


def _checked(problem: Problem, parameters: Sequence[str]) -> list[str]:
    mistakes, names = Mistakes(), []
    for parameter in [parameters] if isinstance(parameters, str) else parameters:
        with mistakes.at("parameter"):
            names.append(choice(*NAMES)(str(parameter).rpartition(".")[2]))
    check_parameters(problem, names, mistakes)
    if needs := obstacle(problem):
        if "alpha" in names and problem.observation.noise is None:
            mistakes.add("observation.noise", f"is required to fit alpha; to withhold data instead takes {needs}")
        if "persistence" in names:
            mistakes.add("objective.persistence", f"is fitted by withholding data, which takes {needs}")
    if problem.observation.target == "free" and not (problem.images or problem.readings):
        mistakes.add("observation.target", '"free" fits any parameters; give images, sensors or a formula')
    mistakes.raise_any()
    if not names:
        raise InputError(f"parameter: name at least one of {', '.join(NAMES)}")
    return list(dict.fromkeys(names))
