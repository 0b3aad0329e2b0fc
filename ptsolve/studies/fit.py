"""Fits κ and c to the uncontrolled model, then α by the discrepancy principle, and solves with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError
from ptsolve.parallel.failure import together
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem
from ptsolve.problem.values import choice
from ptsolve.run.check import check_output
from ptsolve.run.finishing import finish
from ptsolve.run.job import Job
from ptsolve.run.solution import DistributedResult
from ptsolve.run.solve import optimise
from ptsolve.studies.discrepancy import choose_alpha, noise_level
from ptsolve.studies.rates import fit_rates


def fit(problem: Problem, parameters: Sequence[str], job: Job, output: Path | None) -> DistributedResult:
    names, progress = _checked(problem, parameters), job.progress
    with together(job.comm):
        if output and job.comm.rank == 0:
            check_output(output, problem, resume=False)
    job.discretise(problem)
    fitted: dict[str, float] = {}
    figures: dict[str, Any] = {"fitted": fitted}
    if rates := [name for name in names if name != "alpha"]:
        with progress.phase("fit rates"):
            found = fit_rates(problem, rates, job)
        fitted |= found.values
        figures |= {"standard_errors": found.standard_errors, "uncontrolled_misfit": found.misfit}
        problem = problem.replace({f"equation.{name}": value for name, value in found.values.items()})
    with progress.phase("fit alpha" if "alpha" in names else "solve"):
        if "alpha" in names:
            optimum = choose_alpha(problem, job)
            fitted["alpha"] = optimum.discretised.problem.objective.alpha
        else:
            with progress.muted():
                optimum = optimise(job.discretise(problem), job)
    if problem.observation.noise:
        figures["noise_level"] = noise_level(optimum)
    return finish(replace(optimum, figures=optimum.figures | figures), job, output)


def _checked(problem: Problem, parameters: Sequence[str]) -> list[str]:
    mistakes, names = Mistakes(), []
    for parameter in [parameters] if isinstance(parameters, str) else parameters:
        with mistakes.at("parameter"):
            names.append(choice("kappa", "reaction", "alpha")(str(parameter).rpartition(".")[2]))
    if "alpha" in names and problem.observation.noise is None:
        mistakes.add("observation.noise", "is required to fit alpha")
    if problem.observation.target == "free" and not problem.images:
        mistakes.add("observation.target", '"free" fits any parameters; give images or a formula')
    mistakes.raise_any()
    if not names:
        raise InputError("parameter: name at least one of kappa, reaction and alpha")
    return list(dict.fromkeys(names))
