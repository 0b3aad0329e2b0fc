"""The solvers on voxels: against a dense solve on several ranks, and their iteration counts."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval
from support import ranks
from support.marks import slow
from support.voxels import centres, laplacian, least_squares, study

import ptsolve
from ptsolve.solvers.blocks.polynomial import degrees, reciprocal
from ptsolve.sparse import Sparse

SHAPE, SIZE, INSTANTS = (7, 6), [1.4, 2.4], [0, 0.4, 1.1, 2.0]
LABELS = np.ones(SHAPE, int)
LABELS[4:], LABELS[3, 1:], LABELS[0, 0] = 2, 0, 0  # two regions and a bridge
LABELS[6], LABELS[5, 5], LABELS[6, 5] = 0, 0, 1  # and an island
IMAGES = np.random.default_rng(1).uniform(0, 1, (4, *SHAPE))
GAPPY = np.where(np.random.default_rng(2).random(IMAGES.shape) < [[[0]], [[0.3]], [[0.3]], [[0.3]]], np.nan, IMAGES)
CASES = {
    "walls": {},
    "prescribed": {"boundary": {"value": 0.5}},
    "exchange": {"boundary": {"kind": "exchange", "transfer": 0.7, "value": 2}},
    "gaps": {"images": "gappy.npy"},
    "persistent": {"tau": 0.8},
    "persistent-gaps": {"tau": 0.8, "images": "gappy.npy"},
    "unknown-start": {"initial": "unknown", "images": "gappy.npy"},
}
SOLVERS = [("condensed", name) for name in ("polynomial", "cholesky", "multigrid")] + [("2x2", "auto"), ("3x3", "auto")]


def tables(folder, in_space, formulation, blocks, boundary=None, images="images.npy", tau=0, initial="image"):
    return {
        "geometry": {"mask": f"{folder}/labels.npy", "size": SIZE, "regions": {"a": [1], "b": [2]}},
        "equation": {"kappa": {"a": 0.05, "b": 0.3}, "reaction": "0.2 + x", "background": 0.4, "initial": initial},
        "boundary": boundary or {"kind": "neumann"},
        "observation": {"images": f"{folder}/{images}", "instants": INSTANTS},
        "objective": {"alpha": 1e-2, "persistence": tau},
        "discretization": {"time_elements": 6},
        "solver": {"formulation": formulation, "blocks": blocks, "rtol": 1e-10, "space_ranks": in_space},
    }


def dense(knots, boundary=None, images="images.npy", tau=0, initial="image"):
    """The unknown voxels' centres, and their state as a function of time."""
    mask, steps, kappa = LABELS > 0, np.divide(SIZE, SHAPE), np.where(LABELS == 1, 0.05, 0.3)
    (A, faces), x = laplacian(mask, steps, kappa), centres(SHAPE, SIZE)[:, mask]
    A, forcing, inner = A + np.diag(0.2 + x[0]), 0.4 * (0.2 + x[0]), np.full(len(A), True)
    if boundary and "transfer" in boundary:
        each = zip(faces, kappa[mask], strict=True)
        loss = np.array([sum(1 / steps[k] / (1 / 0.7 + steps[k] / 2 / own) for k in axes) for axes, own in each])
        A, forcing = A + np.diag(loss), forcing + 2 * loss
    elif boundary:
        inner = np.array([not axes for axes in faces])
        A, forcing = A[inner][:, inner], forcing[inner] - 0.5 * A[inner][:, ~inner].sum(axis=1)
    data = (IMAGES if images == "images.npy" else GAPPY)[:, mask][:, inner]
    return x[:, inner].T, least_squares(
        A, forcing, data[0] if initial == "image" else None, knots, INSTANTS, data, 1e-2, tau
    )


@pytest.mark.parametrize(("count", "in_space"), [slow(1, 1), (2, 1), slow(3, 1), slow(3, 3), slow(4, 2)])
def test_each_formulation_matches_a_dense_solve(count, in_space, tmp_path):
    for name, array in ("labels", LABELS), ("images", IMAGES), ("gappy", GAPPY):
        np.save(tmp_path / f"{name}.npy", array)
    pairs = [*product(CASES, SOLVERS[:1]), *product(["prescribed", "gaps", "unknown-start"], SOLVERS[1:])]
    if in_space > 1:  # many small messages make these slow on few cores
        pairs = [*pairs[: len(CASES)], *zip(["gaps", "prescribed", "walls", "exchange"], SOLVERS[1:], strict=True)]
    runs = {f"{case}-{form}-{blocks}": (case, form, blocks) for case, (form, blocks) in pairs}
    ranks.solve_all(
        count, {name: tables(tmp_path, in_space, *run[1:], **CASES[run[0]]) for name, run in runs.items()}, tmp_path
    )
    for name, (case, _, _) in runs.items():
        result = ptsolve.load(tmp_path / f"{name}.h5")
        points, state = dense(result._header.model.time.basis.knots, **CASES[case])
        for t in (0, 0.25, 1.1, 1.7):
            assert np.allclose(result.state(t, points), state(t), atol=1e-6), (name, t)


@pytest.mark.filterwarnings("ignore:.*nearest observed")
@pytest.mark.parametrize(
    ("missing", "tau", "most"),
    [(None, 0, 15), ("scattered", 0, 20), ("blocks", 0, 20), (None, 30, 60), ("blocks", 30, 60)],
)
def test_iterations_do_not_grow_as_alpha_falls(missing, tau, most):
    problem = ptsolve.Problem(study(12, missing)).replace({"solver.blocks": "polynomial", "objective.persistence": tau})
    for alpha in (1e-5, 1e-2, 1, 10, 1e4):
        assert ptsolve.solve(problem.replace({"objective.alpha": alpha})).summary["iterations"] <= most


def test_auto_takes_factors_where_the_polynomials_would_be_long():
    tables = {
        "geometry": {"mask": np.ones((60, 60)), "size": [1, 1]},
        "equation": {"kappa": 1e-4, "source": "x * t"},
        "observation": {"target": "y"},
        "objective": {"alpha": 1},
    }
    mild = ptsolve.Problem(tables)
    assert ptsolve.solve(mild).summary["blocks"] == "polynomial"
    assert "cholesky" in ptsolve.solve(mild.replace({"equation.kappa": 100})).summary["blocks"]


@pytest.mark.parametrize("blocks", ["polynomial", "cholesky", "multigrid"])
def test_a_region_that_is_always_observed(blocks):
    tables = study(8) | {"boundary": {"kind": "neumann"}, "observation": {"target": "x * t", "region": "y > 4"}}
    tables |= {"equation": {"kappa": 0.3, "end_time": 5}, "objective": {"alpha": 1e-6}, "solver": {"blocks": blocks}}
    result = ptsolve.solve(tables)
    assert np.allclose(result.state(3, [[2.5, 5.5, 4.5]]), 7.5, atol=1e-3)
    assert blocks == "multigrid" or result.summary["iterations"] <= 15


@given(st.floats(-5, 3), st.floats(-2, 2))
def test_polynomials_keep_their_relative_error(log_s, log_bound):
    s, bound = 10**log_s, 10**log_bound
    reach, series = reciprocal(s, int(degrees(np.array(s), bound)))
    lambdas = bound * np.linspace(0, 1, 2000) ** 2
    assert reach >= bound * (1 - 1e-12)
    assert np.abs(chebval(1 - 2 * lambdas / reach, series) * (s + lambdas**2) - 1).max() < 0.112


def test_compiled_step_matches_the_plain_one():
    random = np.random.default_rng(0)
    matrix, (X, Y, R) = sp.csr_array(sp.random(2500, 2500, 0.003, random_state=0)), random.random((3, 4, 2500))
    Y[1] = np.nan
    factors, plain = (random.random(4), 2.0, np.array([1, 0, -1, 3]), random.random(4)), Y.copy()
    Sparse(matrix, is_compiled=False).step(X, plain, R, factors, np.array([0, 1, 3]))
    assert np.allclose(plain[3], factors[0][3] * (matrix @ X[3]) + 2 * X[3] + 3 * Y[3] + factors[3][3] * R[3])
    Sparse(matrix, is_compiled=True).step(X, Y, R, factors, np.array([0, 1, 3]))
    assert np.allclose(Y, plain, rtol=1e-13)
