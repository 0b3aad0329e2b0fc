"""Withholds each inner scan, or each sensor, in turn."""

from __future__ import annotations

from typing import Any

import numpy as np

from ptsolve.problem.problem import Problem
from ptsolve.run.finishing import usage
from ptsolve.run.job import Job
from ptsolve.studies.withholding import root_means, withholding


def validate(problem: Problem, job: Job) -> dict[str, Any]:
    study, progress, rows = withholding(problem, job), job.progress, []
    with progress.phase("validate"):
        for index, item in enumerate(study.items, 1):
            rows.append(study.squares([item], {})[0])
            progress.say(f"  solved without {study.name(item)} ({index} of {len(study.items)})")
    squares = job.comm.bcast(np.array(rows))
    withheld = [study.label(item) | root_means(row) for item, row in zip(study.items, squares, strict=True)]
    report = {"withheld": withheld, **root_means(squares.sum(axis=0)), "converged": True, "ranks": job.comm.size}
    return report | usage(job) | {"warnings": list(progress.warnings)}
