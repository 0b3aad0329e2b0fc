"""A quick start and end for a process that is ours alone. Loading and unloading take longer than a small solve."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ptsolve.parallel import launcher

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h


@contextmanager
def loading() -> Iterator[None]:
    """Around the imports. What they create lasts, so the collector need not search it, then or later.

    A library's functions are looked up when they are first called, as in a C program; PETSc brings a hundred libraries.
    """
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags & ~os.RTLD_NOW | os.RTLD_LAZY)
    gc.disable()
    try:
        yield
    finally:
        sys.setdlopenflags(flags)
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def isolate_single_rank() -> None:
    """Without a launcher, Open MPI would start a daemon and look for networks, to reach ranks that do not exist."""
    if not (launcher.under_mpiexec() or launcher.in_step() or any(name in os.environ for name in launcher.RANK)):
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        os.environ.setdefault("OMPI_MCA_pml", "ob1")


def keep_freed_memory() -> None:
    """Else glibc hands temporaries of a few MB back to the system, and each new one faults all its pages in again."""
    if not any(name.startswith("MALLOC_") for name in os.environ):
        with suppress(AttributeError, OSError):
            for parameter, size in (M_MMAP_THRESHOLD, 2**24), (M_TRIM_THRESHOLD, 2**26):
                ctypes.CDLL(None).mallopt(parameter, size)
