"""The entry point: dispatches a command, and turns any failure into one message and a status."""

from __future__ import annotations

import os
import socket
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from ptsolve import threads
from ptsolve.cli.arguments import parser, split_words
from ptsolve.errors import InputError, report
from ptsolve.parallel import launcher
from ptsolve.run import signals
from ptsolve.run.runtime import LauncherError

PARALLEL = ("solve", "sweep", "fit", "validate")
SERIAL = {"example": "about", "check": "check", "plot": "results", "export": "results"}  # and their modules
PATIENCE_SECONDS = 5.0


def main(argv: Sequence[str] | None = None) -> int:
    started, words = time.perf_counter(), list(sys.argv[1:] if argv is None else argv)
    threads.limit_before_import()
    signals.survive_usr1()
    for stream in sys.stdout, sys.stderr:  # batch jobs often run in an ASCII locale
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with open(os.devnull, "w") as nowhere, redirect_stdout(sys.stdout if _is_first() else nowhere):
            serial = _run_unless_serial(words, started)
    except (Exception, KeyboardInterrupt) as error:
        return _fail(error)
    return _run_serial(serial) if serial else 0


def _is_first() -> bool:
    return launcher.rank() == 0 or launcher.size() == 1


def _run_unless_serial(words: list[str], started: float) -> Namespace | None:
    """Do what all ranks do together, or return the arguments of a command that needs no MPI."""
    words, petsc_options = split_words(words)
    arguments = parser().parse_args(words)
    if arguments.command in PARALLEL:
        import_module("ptsolve.cli.parallel").run(arguments, petsc_options, started)
    elif petsc_options:
        raise InputError(f"PETSc options apply to {', '.join(PARALLEL)} only")
    elif arguments.version:
        with launcher.step_hidden():
            import_module("ptsolve.cli.about").version()
    elif arguments.command is None:
        parser().print_help()
    else:
        return arguments
    return None


def _run_serial(arguments: Namespace) -> int:
    """Each task of srun may have its own files to work on. The ranks of an MPI job leave it to the first."""
    rank = launcher.rank()
    if rank > 0 and os.environ.get("PTSOLVE_SAME_COMMAND"):  # set by our launchers, so nothing is lost
        return 0
    if rank > 0 and launcher.under_mpiexec():
        print(f"ptsolve: rank {rank} skipped `{arguments.command}`, which runs on rank 0 only", file=sys.stderr)
        return 0
    try:
        getattr(import_module(f"ptsolve.cli.{SERIAL[arguments.command]}"), arguments.command)(arguments)
    except BrokenPipeError:
        return 1
    except (Exception, KeyboardInterrupt) as error:
        return report(error)
    return 0


def _fail(error: BaseException) -> int:
    """Connected ranks that get here have all met the same failure, so only the first reports it."""
    if isinstance(error, BrokenPipeError):
        return 1
    mpi, status = sys.modules.get("mpi4py.MPI"), getattr(error, "status", 1)
    if mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        return report(error) if mpi.COMM_WORLD.rank == 0 else status
    if _is_first():
        return report(error)
    # The launcher kills rank 0 as soon as another rank exits. If rank 0 has failed too, it speaks and ends this one.
    if isinstance(error, LauncherError | KeyboardInterrupt):
        time.sleep(1)
        return status
    time.sleep(PATIENCE_SECONDS)
    return report(error, f"on {socket.gethostname()}, rank {launcher.rank()}: ")
