"""Finds the mpiexec that belongs to PETSc's MPI library, and records it with its flags."""

from __future__ import annotations

import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from bootstrap.commands import SHORT_SECONDS, CommandError, SetupError, output, run

RECORD = "ptsolve-mpiexec"
OPEN_MPI_FLAGS = ["--allow-run-as-root", "--oversubscribe"]
QUIET = "--quiet"
COUNT_RANKS = """
from mpi4py import MPI
from petsc4py import PETSc
assert MPI.COMM_WORLD.size == PETSc.COMM_WORLD.size == 2, "it belongs to another MPI library"
"""


def recorded(venv: Path) -> list[str]:
    """The command that set-up found, or else one found now."""
    with suppress(OSError):
        command = (venv / RECORD).read_text().splitlines()
        if command and shutil.which(command[0]):
            return command
    return find(venv)


def find(venv: Path) -> list[str]:
    """The first launcher under which two processes see each other."""
    reasons = []
    for launcher in _candidates(venv):
        command = with_flags(launcher)
        trial = [word for word in command if word != QUIET]
        try:
            run(*trial, "-n", "2", venv / "bin/python", "-c", COUNT_RANKS, seconds=SHORT_SECONDS)
        except CommandError as error:
            reasons.append(f"\n  {launcher}: {error.reason}")
            continue
        with suppress(OSError):  # the environment may be another user's
            (venv / RECORD).write_text("".join(f"{word}\n" for word in command))
        return command
    raise SetupError(
        "found no mpiexec that matches PETSc's MPI library. Only -n needs one: name it in PTSOLVE_MPIEXEC, "
        "or start the ranks with srun" + "".join(reasons)
    )


def _candidates(venv: Path) -> list[str]:
    libmpi = output(venv / "bin/python", "-c", "import os; print(os.environ['MPI4PY_LIBMPI'])")
    prefixes = [venv, *([Path(libmpi.strip()).parent.parent] if libmpi else []), Path(sys.executable).parent.parent]
    names = [os.environ.get("PTSOLVE_MPIEXEC"), *(str(prefix / "bin/mpiexec") for prefix in prefixes)]
    names += ["mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpirun"]
    distinct: dict[str, str] = {}
    for path in filter(None, (shutil.which(name) for name in names if name)):
        distinct.setdefault(os.path.realpath(path), os.path.abspath(path))
    return list(distinct.values())


def with_flags(launcher: str) -> list[str]:
    """Open MPI 5 has dropped the flag that silences its remarks on a failed rank."""
    release = re.search(r"Open ?(?:MPI|RTE)\D*(\d+)", output(launcher, "--version") or "")
    if not release:
        return [launcher]
    return [launcher, *OPEN_MPI_FLAGS, *([QUIET] if int(release[1]) < 5 else [])]
