"""One BLAS thread per rank, unless the user says otherwise. This module must not import NumPy."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext

VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def _chosen_by_user() -> bool:
    return any(os.environ.get(name) for name in VARIABLES)


def limit_before_import() -> None:
    if not _chosen_by_user():
        # CHOLMOD asks OpenMP for four threads outright; only the limit overrules that.
        os.environ.update(dict.fromkeys(VARIABLES, "1"))
    if os.environ.get("OMP_NUM_THREADS") == "1":
        os.environ.setdefault("OMP_THREAD_LIMIT", "1")


def limited() -> AbstractContextManager[object]:
    """For programs that have loaded their libraries already."""
    if _chosen_by_user():
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)
