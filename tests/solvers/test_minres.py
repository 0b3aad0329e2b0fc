"""Our MINRES against its definition, and against PETSc's."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ranks

from ptsolve.parallel.ranks import ALONE
from ptsolve.solvers.minres import minres


@given(seed=st.integers(0, 999), steps=st.integers(0, 6))
def test_each_iterate_has_the_least_residual_in_its_krylov_space(seed, steps):
    random, reported = np.random.default_rng(seed), []
    A, weights, b = random.normal(size=(12, 12)), random.uniform(0.2, 5, 12), random.normal(size=12)
    A, b = A + A.T, b / np.sqrt(b @ (weights * b))
    operators = (lambda x, out: np.matmul(A, x, out=out)), (lambda r, out: np.multiply(weights, r, out=out))
    x = minres(*operators, b.copy(), weights * b, ALONE, steps, lambda _, residual, __: reported.append(residual))
    powers = [np.linalg.matrix_power(weights[:, None] * A, k) @ (weights * b) for k in range(steps)]
    basis, root = np.linalg.qr(np.reshape(powers, (steps, 12)).T)[0], np.sqrt(weights)
    np.testing.assert_allclose(x, basis @ np.linalg.lstsq(root[:, None] * A @ basis, root * b, None)[0], atol=1e-8)
    assert reported[-1] == pytest.approx(np.linalg.norm(root * (b - A @ x)))


def test_petsc_s_minres_takes_the_same_steps():
    solve = ["solve", "annulus", "--set", "discretization.level=3", "--set", "solver.formulation=2x2", "--json", "--"]
    ours, theirs = (
        json.loads(ranks.succeeded(ranks.ptsolve(2, *solve, *options)).stdout)
        for options in ([], ["-ksp_type", "minres"])
    )
    assert ours["iterations"] == theirs["iterations"] > 8
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-9)
