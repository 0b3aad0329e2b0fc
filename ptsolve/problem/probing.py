"""Evaluates each formula on a sample of the points where the solver will, to find NaN before the work."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptsolve.arrays import Array, on_axis
from ptsolve.formulas.formula import Formula
from ptsolve.problem.boundary import Boundary, covered_sides
from ptsolve.problem.coefficients import sampled
from ptsolve.problem.inputs import Inputs
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.problem.tables import Discretization, Equation
from ptsolve.splines.basis import gauss_rule, subdivide
from ptsolve.splines.patch import SIDES
from ptsolve.splines.sides import Side

SAMPLES = {1: 64, 2: 24, 3: 10}
VOXELS = 1000

Use = tuple[Any, Array, Sequence[Array]]  # what is evaluated, when, and at which coordinates


@dataclass(frozen=True, eq=False)
class Probing:
    """The tables are those of a problem, with their defaults filled in."""

    inputs: Inputs
    equation: Equation
    boundary: Boundary
    observation: Observation
    observed_sides: Sequence[Side]
    discretization: Discretization

    def values(self, mistakes: Mistakes) -> list[Array]:
        """The sampled values of all formulas; those that fail are recorded in `mistakes`."""
        values = []
        for formula, times, coordinates in self._uses():
            if isinstance(formula, Formula) and not formula.is_zero and mistakes.clean(formula.key):
                with mistakes.at(formula.key):
                    values.append(formula(on_axis(times, 0, coordinates[0].ndim + 1), coordinates))
        for name in ("kappa", "reaction"):
            if isinstance(given := getattr(self.equation, name), Formula):
                with mistakes.at(given.key):
                    values += [sampled(given, (), 0, points, name == "kappa") for points in self.inside()]
        return values

    def inside(self) -> list[tuple[Array, ...]]:
        """Coordinates in each patch, or of some voxels."""
        if mask := self.inputs.mask:
            return [mask.centres(mask.voxels[:: 1 + len(mask.voxels) // VOXELS])]
        patches = self.inputs.domain.patches if self.inputs.domain else ()
        return [patch.coordinates(self._grid(index)) for index, patch in enumerate(patches)]

    def _uses(self) -> Iterator[Use]:
        equation, observation, domain = self.equation, self.observation, self.inputs.domain
        always = self._sample(np.array([0, equation.end_time]), self.discretization.time_elements or 1)
        observed = np.array(self.inputs.instants or np.mean(observation.intervals or always[:, None], axis=1))[:64]
        for points in self.inside():
            yield from [(equation.source, always, points), (equation.initial, np.zeros(1), points)]
            yield observation.region, np.zeros(1), points
            if observation.sides is None:
                yield observation.target, observed, points
        if domain is None:
            return
        single = {name: (Side(0, SIDES.index(name)),) for name in self.boundary if len(domain.patches) == 1}
        for name, sides in (single or covered_sides(self.boundary, domain)).items():
            for side in sides:
                grid = self._grid(side.patch)
                face = domain.patches[side.patch].coordinates(side.grid(grid[: side.axis] + grid[side.axis + 1 :]))
                yield self.boundary[name].value, always, face
                if side in self.observed_sides:
                    yield observation.target, observed, face

    def _grid(self, patch: int) -> list[Array]:
        assert self.inputs.domain
        axes = zip(self.inputs.domain.patches[patch].bases, self.discretization.elements or (), strict=True)
        return [self._sample(basis.breaks, n) for basis, n in axes]

    def _sample(self, breaks: Array, elements: int) -> Array:
        ends = subdivide(breaks, elements)
        points = gauss_rule(ends[:-1], ends[1:], self.discretization.degree + 1)[0]
        count = SAMPLES[len(self.discretization.elements or ())]
        return points[np.unique(np.linspace(0, len(points) - 1, count).astype(int))]
