import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from ptsolve.splines.basis import Basis, subdivide
from ptsolve.splines.kronecker import Kronecker

seeds = st.integers(0, 2**32 - 1)


def random_basis(seed, degree):
    random = np.random.default_rng(seed)
    breaks = np.cumsum(random.uniform(0.2, 1, random.integers(2, 9)))
    return Basis.on(breaks, degree, random.integers(1, degree + 1, len(breaks)))


@given(seeds, st.integers(2, 6), st.integers(0, 2))
def test_values_and_derivatives_match_scipy(seed, degree, order):
    basis = random_basis(seed, degree)
    x = np.r_[basis.gauss()[0], basis.breaks[[0, -1]]]
    expected = BSpline(basis.knots, np.eye(basis.size), degree)(x, nu=order)
    np.testing.assert_allclose(basis.collocation(x, order).toarray(), expected, atol=1e-9)


@given(seeds, st.integers(2, 6))
def test_knot_insertion_keeps_the_functions(seed, degree):
    fine = random_basis(seed, degree)
    coarse, x = fine.coarser(), fine.gauss()[0]
    refined = fine.collocation(x) @ coarse.prolongation(fine)
    np.testing.assert_allclose(refined.toarray(), coarse.collocation(x).toarray(), atol=1e-12)


@given(seeds, st.integers(1, 60))
def test_subdivision_keeps_the_breaks(seed, elements):
    breaks = random_basis(seed, 2).breaks
    finer = subdivide(breaks, elements)
    assert len(finer) - 1 == max(elements, len(breaks) - 1)
    assert np.isin(breaks, finer).all() and (np.diff(finer) > 0).all()


@given(seeds, st.lists(st.tuples(st.integers(1, 30), st.integers(1, 30)), min_size=1, max_size=2))
def test_kronecker_product_matches_the_matrix(seed, shapes):
    random = np.random.default_rng(seed)
    matrices = [random.normal(size=shape) * (random.random(shape) < 0.3) for shape in shapes]
    X = random.normal(size=(2, *(n for _, n in shapes)))
    expected = X.reshape(2, -1) @ (np.kron(*matrices) if len(matrices) > 1 else matrices[0]).T
    np.testing.assert_allclose(Kronecker([*map(sp.csr_array, matrices)])(X).reshape(2, -1), expected, atol=1e-12)
