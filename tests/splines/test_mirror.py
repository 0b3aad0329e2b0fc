"""Even and odd modes against the plain eigenproblem and the plain product."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from ptsolve.splines import mirror
from ptsolve.splines.kronecker import Kronecker


def pencil(n):
    beside = np.eye(n, k=1) + np.eye(n, k=-1)
    return np.diag(2 + np.linspace(-1, 1, n) ** 2) - beside, 4 * np.eye(n) + beside


@pytest.mark.parametrize("n", [100, 101])
@pytest.mark.parametrize("lean", [0.0, 0.1])
def test_the_modes_diagonalise_and_transform_like_their_matrix(n, lean):
    K, M = pencil(n)
    K[0, 0] += lean
    V = mirror.modes(K, M)
    values = np.diag(V.T @ K @ V)
    np.testing.assert_allclose([V.T @ M @ V, V.T @ K @ V], [np.eye(n), np.diag(values)], atol=1e-13)
    np.testing.assert_allclose(np.sort(values), eigvalsh(K, M), atol=1e-13)

    factor = mirror.transform(V)
    assert isinstance(factor, mirror.Unfolding) == (not lean)
    for rows in 0, 3:
        X, out = np.random.default_rng(0).normal(size=(rows, n, n)), np.empty((rows, n * n))
        np.testing.assert_allclose(Kronecker([factor] * 2).T(X), V.T @ X @ V, atol=1e-13)
        Kronecker([factor] * 2)(X, out)
        np.testing.assert_allclose(out.reshape(X.shape), V @ X @ V.T, atol=1e-13)
