"""A source that persists: against the dense solve of its three stacked functionals, and its iteration counts."""

import itertools

import pytest
from support import dense_rod
from support.problems import changed, tables

import ptsolve

TARGET = {"observation__target": "t * cos(x) + x*x"}
WHEN = {"always": {}, "instants": {"observation__instants": [0.3, 0.55, 1.0]}}


@pytest.mark.parametrize("form", ["strong", "weak"])
@pytest.mark.parametrize("formulation", ["condensed", "2x2", "3x3"])
def test_every_formulation_matches_the_dense_solve(form, formulation, tmp_path):
    base = changed(dense_rod.tables(form, tmp_path), **TARGET, solver__formulation=formulation)
    for when, tau in itertools.product(WHEN, [0.05, 2.0]):
        problem = ptsolve.Problem(changed(base, **WHEN[when], objective__persistence=tau))
        dense_rod.assert_matches(ptsolve.solve(problem), problem, form, f"{when}, τ = {tau}")


@pytest.mark.parametrize("form", ["strong", "weak"])
@pytest.mark.parametrize("when", WHEN)
def test_exact_blocks_take_at_most_sixty_iterations(form, when):
    grid = {"discretization__level": 4, "discretization__form": form, "solver__blocks": "cholesky"}
    problem = ptsolve.Problem(tables(**TARGET, **WHEN[when], **grid))
    for tau, alpha, kappa in [(0.03, 1, 10), (0.3, 1, 1), (0.3, 1e-4, 1e-3), (3, 1e-2, 0.1), (3, 1e-8, 1), (30, 1, 1)]:
        changes = {"objective.persistence": tau, "objective.alpha": alpha, "equation.kappa": kappa}
        assert ptsolve.solve(problem.replace(changes)).summary["iterations"] <= 60, changes
