"""One thread per rank for each library, unless the user says otherwise. This module must not import NumPy."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext

OPENMP = "OMP_NUM_THREADS"
# The libraries by threadpoolctl's names, with their own variables. Without these, each follows OpenMP's.
VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS",),
    "blis": ("BLIS_NUM_THREADS",),
    "flexiblas": ("FLEXIBLAS_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    "openmp": (OPENMP,),
}


def _left_to_us() -> list[str]:
    return [library for library, own in VARIABLES.items() if not any(map(os.environ.get, (*own, OPENMP)))]


def _count(name: str) -> int:
    outermost = os.environ.get(name, "").partition(",")[0].strip()
    return max(int(outermost), 1) if outermost.isdecimal() else 1


def limit_before_import() -> None:
    os.environ.update({VARIABLES[library][0]: "1" for library in _left_to_us()})
    if not os.environ.get("NUMBA_NUM_THREADS"):  # numba does not follow OpenMP's variable by itself
        os.environ["NUMBA_NUM_THREADS"] = str(_count(OPENMP))
    if os.environ[OPENMP] == "1":
        # CHOLMOD asks OpenMP for four threads outright; only the limit overrules that. It binds a library that
        # runs on OpenMP too, so it must leave room for what the user gave one.
        names = ["NUMBA_NUM_THREADS", *(name for own in VARIABLES.values() for name in own)]
        os.environ.setdefault("OMP_THREAD_LIMIT", str(max(map(_count, names))))


def limited() -> AbstractContextManager[object]:
    """For programs that have loaded their libraries already."""
    if not (libraries := _left_to_us()):
        return nullcontext()
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(internal_api=libraries).limit(limits=1)
