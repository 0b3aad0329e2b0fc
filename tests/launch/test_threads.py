"""Each library gets one thread, unless its own variable or OpenMP's is set."""

import json
import os

import numpy as np
import pytest
from support import ranks

BLAS = np.show_config("dicts")["Build Dependencies"]["blas"]["name"]
UNSET = {name: "" for name in ranks.ENVIRONMENT if name.endswith("_NUM_THREADS")}
COMMAND_LINE = """
    from ptsolve import threads
    threads.limit_before_import()
    import numpy, threadpoolctl
    print(max(library["num_threads"] for library in threadpoolctl.threadpool_info()))
"""
SCRIPT = """
    import numpy, threadpoolctl
    from ptsolve import threads
    with threads.limited():
        print(max(library["num_threads"] for library in threadpoolctl.threadpool_info()))
"""


@pytest.mark.skipif("openblas" not in BLAS, reason="needs a NumPy with OpenBLAS")
@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.parametrize("program", [COMMAND_LINE, SCRIPT], ids=["command line", "script"])
@pytest.mark.parametrize(("library", "expected"), [("MKL", 1), ("BLIS", 1), ("OPENBLAS", 2), ("OMP", 2)])
def test_openblas_follows_its_own_variables_only(program, library, expected):
    done = ranks.python(None, program, **UNSET | {f"{library}_NUM_THREADS": "2", "OMP_THREAD_LIMIT": "2"})
    assert int(ranks.succeeded(done).stdout) == expected


def test_the_limit_on_openmp_leaves_room_for_what_the_user_asked():
    program = """
        import json, os
        from ptsolve import threads
        os.environ.pop("OMP_THREAD_LIMIT", None)
        threads.limit_before_import()
        print(json.dumps(dict(os.environ)))
    """
    found = json.loads(ranks.succeeded(ranks.python(None, program, **UNSET | {"MKL_NUM_THREADS": "4"})).stdout)
    counts = [found[f"{library}_NUM_THREADS"] for library in ("MKL", "OPENBLAS", "OMP", "NUMBA")]
    assert counts == ["4", "1", "1", "1"] and found["OMP_THREAD_LIMIT"] == "4"
