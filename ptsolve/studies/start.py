"""An initial state for the model without control, where the problem leaves it unknown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from ptsolve.arrays import Array, summed_into_first
from ptsolve.formulas.formula import Formula
from ptsolve.problem.problem import Problem
from ptsolve.studies.parameters import boundary_keys, given_at

DEGREES = {1: 9, 2: 4, 3: 3}  # by dimension: 10, 15 and 20 fields


def from_first_scan(problem: Problem) -> Problem:
    """The problem that begins at its first scan, with that as its initial state."""
    assert problem.instants
    inputs, delay = problem.inputs, min(problem.instants)
    changes: dict[str, Any] = {"equation.initial": "image", "equation.end_time": problem.end_time - delay}
    given = {key: given_at(problem, key) for key in boundary_keys(problem, "value").values()}
    for key, value in (given | {"equation.source": problem.equation.source.given}).items() if delay else ():
        if callable(value) or (isinstance(value, str) and value.strip().lower() != "images"):
            changes[key] = _delayed(Formula.of(key, value), delay)
    series = {column: replace(one, times=one.times - delay) for column, one in inputs.series.items()}
    inputs = replace(inputs, instants=tuple(t - delay for t in problem.instants), series=series)
    return problem._with_inputs(inputs, changes | {"discretization.form": problem.discretization.form})


def _delayed(formula: Formula, delay: float) -> Any:
    if formula.variables and "t" not in formula.variables:
        return formula.given
    return lambda t, *coordinates: formula(t + delay, coordinates)


@dataclass(frozen=True, eq=False)
class SmoothStart:
    """level + spread·Σ_j a_j·P_j, for products P_j of Legendre polynomials on the box from `low` to `high`.

    `degrees` has shape (fields, d). The amplitudes a are fitted with the parameters, and then forgotten.
    """

    low: Array
    high: Array
    degrees: Array
    level: float
    spread: float

    @classmethod
    def of(cls, problem: Problem, level: float, spread: float) -> SmoothStart:
        """Without any field unless the start is unknown."""
        d = problem.patch.dimension
        if problem.equation.initial != "unknown":
            return cls(np.zeros(d), np.ones(d), np.zeros((0, d), int), level, spread)
        degrees = [own for own in product(range(DEGREES[d] + 1), repeat=d) if sum(own) <= DEGREES[d]]
        return cls(*bounding_box(problem), np.array(degrees), level, spread)

    def changes(self, amplitudes: Array) -> dict[str, Any]:
        def initial(_: Array, *coordinates: Array) -> Array:
            unit = [(2 * x - a - b) / ((b - a) or 1) for x, a, b in zip(coordinates, self.low, self.high, strict=True)]
            fields = (np.prod(list(map(eval_legendre, own, unit)), axis=0) for own in self.degrees)
            return self.level + self.spread * summed_into_first(map(np.multiply, amplitudes, fields))

        return {"equation.initial": initial} if len(self.degrees) else {}


def bounding_box(problem: Problem) -> tuple[Array, Array]:
    if mask := problem.mask:
        points = np.column_stack(mask.centres(mask.voxels))
    else:
        assert problem.domain
        points = np.vstack([patch.control_points.reshape(-1, patch.dimension) for patch in problem.domain.patches])
    return points.min(axis=0), points.max(axis=0)
