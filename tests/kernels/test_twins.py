"""Each compiled kernel against its twin in NumPy, on shapes that leave remainders."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ranks
from support.marks import slow
from support.problems import DATA, changed, example, tables

import ptsolve
from ptsolve.spaces.model import discretise
from ptsolve.spaces.patch.banded import Compiled, Factorised
from ptsolve.spaces.patch.products import Products
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.spaces.strong.compiled import CompiledForm

SEEDS = st.integers(0, 99)


def random_stencil(random, shape, degree):
    unmasked = Stencil(random.normal(size=(*shape, *[2 * degree + 1] * len(shape))))
    return Stencil.of(unmasked.sparse(), shape, degree)


@pytest.mark.parametrize(("dimension", "degree", "count", "rows"), [(2, 2, 2, (29, 32)), (3, 1, 1, (1, 4))])
@settings(max_examples=25)
@given(seed=SEEDS)
def test_stencils(dimension, degree, count, rows, seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(1, {2: 90, 3: 22}[dimension], dimension))
    products = Products(0, *(random_stencil(random, shape, degree) for _ in range(count)))
    X = random.normal(size=(random.integers(*rows, endpoint=True), np.prod(shape)))
    shifts, (plain, compiled) = random.random(len(X)), np.full((2, *X.shape), np.nan)
    products.plain(X, plain, shifts)
    products.compiled(X, compiled, shifts)
    np.testing.assert_allclose(compiled, plain, atol=1e-13, equal_nan=False)


@pytest.mark.parametrize(
    ("p", "matrices", "modes", "dtype"), [(2, 2, (16, 50), np.float32), (3, 3, (16, 50), float), (1, 2, (0, 15), float)]
)
@settings(max_examples=25)
@given(seed=SEEDS)
def test_banded_systems(p, matrices, modes, dtype, seed):
    random = np.random.default_rng(seed)
    n, modes, part = random.integers(1, 12), random.integers(*modes), slice(1, 4)
    bands, shifts = random.uniform(-1, 1, (matrices, n, p + 1, modes)), random.uniform(1, 2, (5, matrices))
    bands[:, :, p] += 2 * p + 2
    X = random.normal(size=(3, n, modes)).astype(dtype)
    compiled, plain = Compiled(bands, shifts).solve(part, X), Factorised(bands, shifts, [part]).solve(part, X.copy())
    np.testing.assert_allclose(compiled, plain, atol=10 * np.finfo(dtype).eps, equal_nan=False)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 3), (3, 2)])
@settings(max_examples=15)
@given(seed=SEEDS)
def test_box(dimension, degree, seed):
    random = np.random.default_rng(seed)
    elements = [*random.integers(1, 9, dimension - 1).tolist(), int(random.integers(6, 25))]
    box = {"geometry": {"kind": "box", "size": random.uniform(1, 2, dimension).tolist()}}
    problem = tables(discretization__elements=elements, discretization__degree=degree, equation__reaction=0.4)
    problem = changed(problem, discretization__form="weak", boundary__kind="robin", boundary__gamma=2.0)
    plain = discretise(ptsolve.Problem(problem | box)).space.control.equation()
    compiled, (rate, value) = plain.for_rows(10**9), random.normal(size=(2, 3, plain.layout.size))
    assert compiled is not plain
    np.testing.assert_allclose(compiled.L(rate, value), plain.L(rate, value), atol=1e-13, equal_nan=False)
    np.testing.assert_allclose(compiled.LT(rate), plain.LT(rate), atol=1e-13, equal_nan=False)


SWEPT = {
    "ring": {"geometry": {"path": str(DATA / "ring.txt")}, "elements": [9, 5]},
    "wedge": {"geometry": {"path": str(DATA / "wedge.txt")}, "elements": [5, 3, 4]},
}


@pytest.mark.parametrize("name", SWEPT)
def test_sweep(name):
    problem = tables(discretization__elements=SWEPT[name]["elements"], equation__reaction=0.4)
    problem = changed(problem, discretization__form="strong", boundary__kind="robin", boundary__gamma=2.0)
    operator = discretise(ptsolve.Problem(problem | {"geometry": SWEPT[name]["geometry"]})).space.operator
    form, random = CompiledForm(*operator.terms(), 8, 8), np.random.default_rng(0)
    rate, value = random.normal(size=(2, 13, *operator.grid.shape))
    values = operator.strong(rate, value)
    loads = np.array(operator.strong_transposed(values))
    if name == "ring":
        np.testing.assert_allclose(form.strong(rate, value), values, atol=1e-14 * np.abs(values).max())
        np.testing.assert_allclose(form.strong_transposed(values), loads, atol=1e-14 * np.abs(loads).max())
    assert form.there_and_back(rate, value) == pytest.approx((values**2).sum(), rel=1e-13)
    np.testing.assert_allclose([rate, value], loads, atol=1e-14 * np.abs(loads).max())


WITH_AND_WITHOUT = """
    import json, sys, numpy as np, ptsolve
    from mpi4py import MPI
    from ptsolve.kernels import loading

    figures = []
    for loading.WORTHWHILE in np.inf, 0:
        for tables in json.loads(sys.argv[1]):
            summary = ptsolve.solve(tables).summary
            figures.append([summary[key] for key in ("iterations", "objective", "control_norm")])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps([figures, loading._loaded.cache_info().currsize]))
"""


@pytest.mark.parametrize("count", [1, slow(4)])
def test_solves_are_the_same_with_kernels_and_single_precision(count):
    common = {"discretization": {"form": "strong", "elements": [18, 20], "time_elements": 8 * min(count, 2) - 1}}
    common["solver"] = {"blocks": "diagonalization", "space_ranks": min(count, 2)}
    plain = changed(example("annulus").describe() | common, boundary__top__kind="neumann")
    forced = changed(plain, equation__source="x*t", solver__formulation="3x3")
    weak = changed(plain, discretization__form="weak")
    problems = [plain, forced, weak, weak | {"geometry": {"kind": "box", "size": [1.0, 2.0]}}]
    figures, kernels = json.loads(ranks.succeeded(ranks.python(count, WITH_AND_WITHOUT, json.dumps(problems))).stdout)
    without, compiled = np.reshape(figures, (2, -1, 3))
    assert kernels >= 8 and np.abs(compiled[:, 0] - without[:, 0]).max() <= 1
    np.testing.assert_allclose(compiled[:, 1:], without[:, 1:], rtol=1e-5)


@pytest.mark.slow
def test_many_rows_of_few_points_go_through_the_kernel():
    problem = example("annulus", discretization__level=3, discretization__time_elements=40, equation__source="x")
    done = ranks.succeeded(ranks.python(None, WITH_AND_WITHOUT, json.dumps([problem.describe()])))
    (without, compiled), kernels = json.loads(done.stdout)
    assert kernels and compiled == pytest.approx(without, rel=1e-5)


@pytest.mark.parametrize("lack", ["sys.modules['numba'] = None", "os.environ['NUMBA_DISABLE_JIT'] = '1'"])
def test_no_rank_uses_kernels_if_one_cannot(lack):
    first = f"\n    import os, sys\n    from mpi4py import MPI\n    if MPI.COMM_WORLD.rank: {lack}"
    problem = example("annulus", discretization__level=4, solver__space_ranks=2, solver__blocks="diagonalization")
    done = ranks.succeeded(ranks.python(2, first + WITH_AND_WITHOUT, json.dumps([problem.describe()])))
    (without, wanted), kernels = json.loads(done.stdout)
    assert kernels == 0 and wanted == without
