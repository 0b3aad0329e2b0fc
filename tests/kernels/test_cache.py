"""Small runs never pay for the kernels, and no state of the cache breaks a large one."""

from pathlib import Path

from support import ranks

PRODUCT = """
    import sys, numpy as np, scipy.sparse as sp
    from ptsolve.sparse import Sparse

    assert Sparse(sp.csr_array([[1.0, 2], [3, 4]]), is_compiled=True)(np.array([[1.0, 1]])).tolist() == [[3, 7]]
    print("compiled" if "numba" in sys.modules else "loaded")
"""


def product(count, cache):
    return ranks.succeeded(ranks.python(count, PRODUCT, XDG_CACHE_HOME=str(cache))).stdout


def test_ranks_compile_at_once_and_later_runs_only_load(tmp_path):
    assert "compiled" in product(2, tmp_path)
    (kernel,) = (tmp_path / "ptsolve" / "kernels").iterdir()
    assert product(None, tmp_path) == "loaded\n"
    kernel.write_bytes(kernel.read_bytes()[:-40])
    assert [product(None, tmp_path) for _ in range(2)] == ["compiled\n", "loaded\n"]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    Path("file").touch()
    assert product(None, tmp_path / "file") == "compiled\n"


def test_the_default_example_imports_no_compiler():
    program = "import sys, ptsolve; ptsolve.solve('annulus'); print({'numba', 'llvmlite'} & set(sys.modules))"
    assert ranks.succeeded(ranks.python(None, program)).stdout == "set()\n"


def test_a_broken_numba_is_named(tmp_path):
    Path("numba.py").write_text("raise ImportError('needs another NumPy')")
    done = ranks.python(None, PRODUCT, XDG_CACHE_HOME=str(tmp_path))
    assert "numba is installed but does not load: needs another NumPy" in done.stderr
