"""Pieces that the comparison with the dense solve is too small to reach."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support.problems import DATA, changed, tables

import ptsolve
from ptsolve.spaces.model import discretise, sample_times
from ptsolve.time.basis import time_basis

BULGING = ptsolve.Patch([[0, 0, 1, 1]] * 2, [[[0, 0], [0, 1]], [[1, 0], [2, 3]]])


def test_instants_become_kinks_without_slivers():
    basis = time_basis(70.0, 32, 2, [0, 4.4, 23.9, 23.9001, 47.9, 69.9999])
    steps = np.diff(basis.breaks)
    assert len(steps) == 32 and steps.max() < 1.3 * steps.min()
    assert basis.breaks[basis.multiplicities == 2].tolist() == [4.4, 23.9, 47.9]


def test_intervals_are_merged_and_integrated_exactly():
    problem = ptsolve.Problem(tables(observation__intervals=[[0.6, 0.7], [0.1, 0.3], [0.2, 0.33]]))
    sampling = sample_times(problem, discretise(problem).time)
    t, w, always = sampling.times, sampling.weights, sampling.always
    assert w @ t**4 == pytest.approx((0.33**5 - 0.1**5 + 0.7**5 - 0.6**5) / 5) and not always


@pytest.mark.parametrize(
    "geometry", [{"size": [1.0, 2.0, 0.5]}, {"path": str(DATA / "wedge.txt")}], ids=["box", "mapped"]
)
def test_fast_products_equal_the_assembled_matrices(geometry):
    problem = tables(discretization__elements=[20, 5, 9], equation__reaction=2, boundary__top__kind="neumann")
    problem = changed(problem, discretization__form="strong")
    operator = discretise(ptsolve.Problem(problem | {"geometry": geometry})).space.operator
    M, B = (stencil.sparse() for stencil in operator.stencils())
    X, shifts = np.random.default_rng(0).normal(size=(40, M.shape[0])), np.arange(40.0)
    out = np.empty_like(X)
    operator.blocks(shifts, X, out)
    np.testing.assert_allclose(out, shifts[:, None] * (X @ M) + X @ B, atol=1e-11)


@pytest.mark.parametrize(
    "geometry",
    [{"size": [1.0, 2.0]}, {"path": str(DATA / "ring.txt")}, {"kind": "quarter-annulus"}, {"patch": BULGING}],
    ids=["box", "ring", "annulus", "inseparable"],
)
def test_weak_products_on_fine_grids_equal_the_assembled_matrices(geometry):
    """Here the inverses of the 1D mass matrices are cut to a band, and M⁻¹ needs an iteration on the last patch."""
    problem = tables(discretization__elements=[200, 12], equation__reaction=2, solver__blocks="cholesky")
    space = discretise(ptsolve.Problem(changed(problem, boundary__top__kind="neumann") | {"geometry": geometry})).space
    M, K = space.matrices.pencil.assembled()
    X, shifts = np.random.default_rng(0).normal(size=(5, M.shape[0])), np.arange(5.0) * 1e7
    space.operator.blocks(shifts, X, out := np.empty_like(X))
    exact = shifts[:, None] * (X @ M) + (K @ spsolve(M.tocsc(), K @ X.T)).T
    np.testing.assert_allclose(out, exact, atol=1e-11 * np.abs(exact).max())
    np.testing.assert_allclose(space.control.solve(X @ M), X, atol=1e-11)


def test_a_rank_without_rows_gets_empty_data():
    geometry = {"geometry__kind": "file", "geometry__path": str(DATA / "l-shape-three.xml")}
    model = discretise(ptsolve.Problem(tables(boundary__value="sin(t*x)", equation__source="sin(t*y)", **geometry)))
    assert model.space.lifting(model.time, slice(6, 6))[0].shape == (0, model.space.size)
    rows = model.space.drives()["source"].rows(model.time, np.zeros((0, model.time.control_basis.size)))
    assert rows[:].shape == (0, model.space.unknowns)


def test_disagreeing_initial_and_dirichlet_data_give_a_warning():
    with pytest.warns(UserWarning, match="disagree by up to 1 at t = 0 on right"):
        ptsolve.solve(tables(geometry__size=[1.0], equation__initial="x"))
    assert not ptsolve.solve(tables(equation__initial="x", boundary__value="x + t")).summary["warnings"]


def test_an_empty_region_is_refused():
    with pytest.raises(ptsolve.InputError, match=r"observation\.region: nothing is observed"):
        ptsolve.solve(tables(observation__region="x > 5"))


def test_a_hot_wall_keeps_its_value_despite_the_jumps_at_its_corners():
    problem = tables(equation__kappa=10, boundary__left__value="t", discretization__level=5)
    solution = ptsolve.solve(problem)
    np.testing.assert_allclose(solution.state(1, [[0, 0.25], [0, 0.5], [0.5, 0], [1, 0.5]]), [1, 1, 0, 0], atol=1e-12)


def test_instants_too_close_for_knots_give_a_warning():
    with pytest.warns(UserWarning, match="too close to a neighbour"):
        ptsolve.solve(tables(observation__target="t", observation__instants=[0.5, 0.5001]))
