"""An uncaught exception in a script ends all its ranks. Importing this module must not import MPI."""

from __future__ import annotations

import faulthandler
import os
import sys
import time
from contextlib import suppress
from importlib import import_module
from types import TracebackType

from ptsolve.parallel import launcher

GRACE_SECONDS = 1.0
JOIN_SECONDS = 5.0


def abort_on_uncaught() -> None:
    """Otherwise the rank would wait in MPI_Finalize for ranks that wait for it."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            previous(kind, error, trace)
        finally:
            if not (sys.flags.inspect or hasattr(sys, "ps1")):
                _join_waiting_ranks()
                _abort(130 if issubclass(kind, KeyboardInterrupt) else 1)

    sys.excepthook = hook


def _join_waiting_ranks() -> None:
    """MPICH's mpiexec and srun overlook a rank that ends before MPI_Init, where the others then wait for ever.

    Under Open MPI 5 the others may crash there instead, which hides the cause.
    """
    if "mpi4py.MPI" in sys.modules or not launcher.overlooks_early_exit():
        return
    with suppress(ImportError, OSError, RuntimeError, ValueError), open(os.devnull, "w") as nowhere:
        sys.stdout.flush()
        # The others may be far from starting MPI. This timer needs no GIL, and a rank that has called is missed.
        faulthandler.dump_traceback_later(JOIN_SECONDS, exit=True, file=nowhere)
        try:
            import_module("mpi4py.MPI")
        finally:
            faulthandler.cancel_dump_traceback_later()


def _abort(status: int) -> None:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return
    with suppress(OSError, ValueError):
        where = f"rank {mpi.COMM_WORLD.rank} on {mpi.Get_processor_name()}"
        print(f"ptsolve: ending all ranks after an uncaught exception in {where}", file=sys.stderr, flush=True)
        sys.stdout.flush()
    time.sleep(GRACE_SECONDS)  # for the launcher to forward the traceback, and other ranks to print theirs
    mpi.COMM_WORLD.Abort(status)
