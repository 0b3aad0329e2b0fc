import pytest
from support import ranks

PROGRAM = """
    import numpy as np, scipy.sparse as sp
    from mpi4py import MPI
    from ptsolve.parallel import transposition
    from ptsolve.parallel.rows import Rows
    from ptsolve.parallel.time_matrix import TimeMatrix

    transposition.BUFFER_ENTRIES = 200  # several rounds
    comm, random, used = MPI.COMM_WORLD, np.random.default_rng(0), set()
    for trial in range(120):
        m, n = random.choice([0, 1, 2, 7, 40, 65]), random.choice([1, 3, 40, 64])
        matrix = random.normal(size=(m, n))
        if trial % 2:
            matrix = sp.csr_array(matrix * (np.abs(np.subtract.outer(np.arange(m) * n / max(m, 1), range(n))) < 3))
        source, target = Rows.by_cost(comm, random.random(n) ** 4), Rows.even(comm, m)
        X, Z = random.normal(size=(n, random.integers(1, 30))), random.normal(size=(m, 5))
        product = TimeMatrix(matrix, source, target)
        np.testing.assert_allclose(product(X[source.own]), (matrix @ X)[target.own], atol=1e-12)
        np.testing.assert_allclose(product.T(Z[target.own]), (matrix.T @ Z)[source.own], atol=1e-12)
        used.add(product._apply.__name__)
    assert len(used) == 3, used
"""


@pytest.mark.parametrize("count", [2, 5])
def test_all_exchanges_give_the_serial_product(count):
    ranks.succeeded(ranks.python(count, PROGRAM))
