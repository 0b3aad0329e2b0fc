"""What mpiexec or srun says about this process, for use before MPI starts or without it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
STEP = ("SLURM_STEP_ID", "SLURM_STEPID", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")


def _number(names: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), default)


def rank() -> int:
    return _number(RANK, 0)


def size() -> int:
    return 1 if _in_step_shell() else _number(SIZE, 1)


def under_mpiexec() -> bool:
    return any(name in os.environ for name in MPIEXEC)


def in_step() -> bool:
    """Whether srun started this process, or the shell that it comes from."""
    return not under_mpiexec() and any(name in os.environ for name in STEP)


def has_pmix() -> bool:
    return "PMIX_RANK" in os.environ


def _offers_mpi() -> bool:
    return has_pmix() or "PMI_RANK" in os.environ


def overlooks_early_exit() -> bool:
    """Whether this is one of several MPI ranks under a launcher that, unlike Open MPI 4's, needs MPI to miss it."""
    return size() > 1 and _offers_mpi() and ("OMPI_COMM_WORLD_SIZE" not in os.environ or "PRTE_LAUNCHED" in os.environ)


def _in_step_shell() -> bool:
    """A command typed into `srun --pty bash` runs once, however many tasks that step has."""
    if not in_step() or "SLURM_PTY_PORT" not in os.environ:
        return False
    # The tasks of a further srun from that shell inherit its variables, but not its terminal. Unlike a script
    # that every task runs, an interactive shell gives each command a process group of its own.
    with suppress(OSError), open("/dev/tty"):
        return os.getpgid(_number(["SLURM_TASK_PID"], 0)) != os.getpgrp()
    return False


def is_alone_in_step() -> bool:
    """Whether there are no other tasks to connect to, and so no use for what srun offers."""
    return _in_step_shell() or (in_step() and size() == 1 and not _offers_mpi())


@contextmanager
def step_hidden() -> Iterator[None]:
    """For starting MPI on one rank: in a step, Open MPI 4 insists on srun's PMIx and aborts without it."""
    names = [name for name in os.environ if name in STEP or name.startswith(("PMI_", "PMIX_"))] if in_step() else []
    hidden = {name: os.environ.pop(name) for name in names if not name.startswith("PMIX_MCA_")}
    try:
        yield
    finally:
        os.environ.update(hidden)
