"""Evaluates each formula on a sample of the points where the solver will, to find NaN before the work."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ptsolve.arrays import Array, on_axis
from ptsolve.formulas.formula import Formula
from ptsolve.problem.mistakes import Mistakes
from ptsolve.splines.basis import gauss_rule, subdivide
from ptsolve.splines.patch import SIDES

if TYPE_CHECKING:
    from ptsolve.problem.problem import Problem

SAMPLES = {1: 64, 2: 24, 3: 10}


def probe_formulas(problem: Problem, mistakes: Mistakes) -> list[Array]:
    """The sampled values of all formulas; those that fail are recorded in `mistakes`."""
    patch, degree, observation = problem.patch, problem.discretization.degree, problem.observation

    def sample(breaks: Array, elements: int) -> Array:
        ends = subdivide(breaks, elements)
        points = gauss_rule(ends[:-1], ends[1:], degree + 1)[0]
        return points[np.unique(np.linspace(0, len(points) - 1, SAMPLES[patch.dimension]).astype(int))]

    grid = [sample(basis.breaks, n) for basis, n in zip(patch.bases, problem.elements, strict=True)]
    always = sample(np.array([0, problem.end_time]), problem.time_elements)
    observed = np.array(problem.instants or np.mean(observation.intervals or always[:, None], axis=1))[:64]
    uses = [
        (problem.equation.source, always, grid),
        (problem.equation.initial, np.zeros(1), grid),
        (observation.region, np.zeros(1), grid),
    ]
    if observation.sides is None:
        uses.append((observation.target, observed, grid))
    for index, side in enumerate(problem.sides):
        axis, end = divmod(index, 2)
        face = [*grid[:axis], np.array([float(end)]), *grid[axis + 1 :]]
        uses.append((side.value, always, face))
        if SIDES[index] in (observation.sides or ()):
            uses.append((observation.target, observed, face))
    values = []
    for formula, times, points in uses:
        if isinstance(formula, Formula) and not formula.is_zero and mistakes.clean(formula.key):
            with mistakes.at(formula.key):
                values.append(formula(on_axis(times, 0, patch.dimension + 1), patch.coordinates(points)))
    return values
