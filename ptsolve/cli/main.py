"""The entry point: dispatches a command, and turns any failure into one message and a status."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module

from ptsolve import threads
from ptsolve.cli.arguments import parser, split_words
from ptsolve.errors import InputError, report
from ptsolve.run import signals
from ptsolve.run.runtime import launched_rank, launched_size

PARALLEL = ("solve", "sweep", "fit", "validate")


def main(argv: Sequence[str] | None = None) -> int:
    started, words = time.perf_counter(), list(sys.argv[1:] if argv is None else argv)
    threads.limit_before_import()
    signals.survive_usr1()
    for stream in sys.stdout, sys.stderr:  # batch jobs often run in an ASCII locale
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    if launched_rank() > 0:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    try:
        words, petsc_options = split_words(words)
        arguments = parser().parse_args(words)
        if arguments.command in PARALLEL:
            import_module("ptsolve.cli.parallel").run(arguments, petsc_options, started)
        elif petsc_options:
            raise InputError(f"PETSc options apply to {', '.join(PARALLEL)} only")
        elif arguments.version:
            import_module("ptsolve.cli.serial").version()
        elif arguments.command is None:
            parser().print_help()
        elif launched_rank() == 0:
            getattr(import_module("ptsolve.cli.serial"), arguments.command)(arguments)
    except BrokenPipeError:
        return 1
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    return 0


def _fail(error: BaseException) -> int:
    """Every rank that gets here has met the same failure, so only the first reports it."""
    mpi = sys.modules.get("mpi4py.MPI")
    connected = mpi is not None and mpi.COMM_WORLD.size > 1
    if (mpi.COMM_WORLD.rank if mpi and connected else launched_rank()) == 0:
        return report(error)
    if not connected and launched_size() > 1:
        time.sleep(1)  # the launcher kills rank 0 as soon as another rank exits; let it speak first
    return getattr(error, "status", 1)
