"""The discretised equation: spaces, operator and data, without the objective."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import prod

from ptsolve.discrete.box import BoxOperator
from ptsolve.discrete.control import Control
from ptsolve.discrete.forms import Alone, Team
from ptsolve.discrete.laplacian import Laplacian
from ptsolve.discrete.mapped import MappedOperator
from ptsolve.discrete.operator import Operator
from ptsolve.discrete.space import Space, robin_coefficients, space_bases
from ptsolve.discrete.time import Time, time_basis
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import Equation, Side


class Operators:
    """Makes the operator for any κ and c on one space, and keeps what they have in common."""

    def __init__(self, space: Space, team: Team | None = None) -> None:
        self.space, self.team = space, team or Alone()
        self._latest: tuple[float, float, Operator] | None = None

    @cached_property
    def _laplacian(self) -> Laplacian:
        return Laplacian(self.space, self.team)

    def __call__(self, kappa: float, reaction: float) -> Operator:
        if self._latest is None or self._latest[:2] != (kappa, reaction):
            lengths = self.space.patch.box_lengths
            if lengths is None:
                self._latest = kappa, reaction, MappedOperator(self._laplacian, kappa, reaction)
            else:
                self._latest = kappa, reaction, BoxOperator(self.space, lengths, kappa, reaction)
        return self._latest[2]


@dataclass(frozen=True, eq=False)
class Model:
    """Creating one is cheap: matrices are built when first used."""

    time: Time
    operators: Operators
    control: Control
    equation: Equation
    sides: tuple[Side, ...]

    @property
    def space(self) -> Space:
        return self.operators.space

    @property
    def operator(self) -> Operator:
        return self.operators(self.equation.kappa, self.equation.reaction)

    @property
    def frequencies(self) -> int:
        return self.time.basis.size - 1

    @property
    def state_dofs(self) -> int:
        return self.frequencies * self.space.free_size

    @property
    def control_dofs(self) -> int:
        return self.time.control_basis.size * prod(self.control.shape)


def discretise_space(problem: Problem) -> Space:
    bases = space_bases(problem.patch, problem.elements, problem.discretization.degree)
    return Space(problem.patch, bases, robin_coefficients(problem.sides))


def discretise(problem: Problem, operators: Operators | None = None) -> Model:
    options, operators = problem.discretization, operators or Operators(discretise_space(problem))
    basis = time_basis(problem.end_time, problem.time_elements, options.degree, problem.instants or ())
    time, control = Time(basis, options.control_space), Control(operators.space, options.control_space)
    return Model(time, operators, control, problem.equation, problem.sides)
