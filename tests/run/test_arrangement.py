"""The choice of the grid of ranks, and the memory that it promises."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.problems import example

from ptsolve import InputError
from ptsolve.run.arrangement import arrange
from ptsolve.run.memory import MB, estimate
from ptsolve.spaces.model import discretise


def arranged(problem, ranks):
    grid = arrange(problem, model := discretise(problem), ranks, 1)
    return grid, estimate(problem, model, ranks, grid.space_ranks) / MB


def test_time_comes_first_while_it_fits():
    problem = example("annulus", discretization__level=8)
    assert arranged(problem, 8)[0].space_ranks == 1
    tight = problem.replace({"solver.memory_limit_mb": arranged(problem, 8)[1] - 1})
    assert arranged(tight, 8)[0].space_ranks > 1 and "would need" in str(arranged(tight, 8)[0])


def test_large_problems_fit_the_cores_of_a_cluster():
    box = example("cube", discretization__elements=[256] * 3, discretization__time_elements=32)
    assert arranged(box, 128)[1] < 1500
    assert arranged(example("annulus", discretization__level=10), 1024)[1] < 1000


@given(st.integers(1, 300))
def test_any_number_of_ranks_gets_a_grid(ranks):
    grid, _ = arranged(example("annulus", discretization__elements=[256, 256], discretization__time_elements=8), ranks)
    assert grid.time_ranks * grid.space_ranks == ranks and grid.space_ranks <= 256


@pytest.mark.parametrize(("asked", "ranks", "message"), [(4, 6, "does not divide the 6 ranks"), (64, 64, "layers")])
def test_an_impossible_grid_is_refused_with_those_that_work(asked, ranks, message):
    with pytest.raises(InputError, match=f"{message}.*use 1, 2"):
        arranged(example("annulus", discretization__level=4, solver__space_ranks=asked), ranks)
