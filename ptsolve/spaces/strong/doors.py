"""Builds the strong form, from a problem or from a result file."""

from __future__ import annotations

from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.problem.problem import Problem
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.patch.grid import SplineGrid, robin_coefficients, space_bases
from ptsolve.spaces.patch.slab import SlabGrid
from ptsolve.spaces.stored import Stored
from ptsolve.spaces.strong.space import StrongOperators, StrongSpace


def build(problem: Problem, ranks: Ranks, kept: Kept) -> StrongSpace:
    patch, options, gammas = (
        problem.patch,
        problem.discretization,
        robin_coefficients(problem.sides, problem.equation.kappa),
    )
    operators = kept(
        "layout",
        ("strong", patch, problem.elements, options.degree, gammas),
        lambda: StrongOperators(SplineGrid(patch, space_bases(patch, problem.elements, options.degree), gammas), ranks),
    )
    return StrongSpace(operators, problem.equation, problem.sides, problem.initial, options.control_space)


def divide(whole: StrongSpace, problem: Problem, ranks: RankGrid, kept: Kept) -> tuple[StrongSpace, tuple[slice, ...]]:
    """The ranks in time, which hold the same slab, share its assembly."""
    operators = kept(
        "shared layout", (whole.grid, ranks), lambda: StrongOperators(SlabGrid(whole.grid, ranks.space), ranks.time)
    )
    _ = operators.grid.heaviest  # the probes need it, and must not communicate
    control_space = problem.discretization.control_space
    share = StrongSpace(operators, problem.equation, problem.sides, problem.initial, control_space)
    return share, (operators.grid.state_halo.division.own,)


def restore(stored: Stored) -> StrongSpace:
    gammas = robin_coefficients(stored.sides, stored.equation.kappa)
    operators = StrongOperators(SplineGrid.restore(stored.datasets, stored.degree, gammas), ALONE)
    return StrongSpace(operators, stored.equation, stored.sides, stored.initial, stored.control_space)
