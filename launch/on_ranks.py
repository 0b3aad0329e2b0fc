"""Runs the environment's Python under mpiexec, and explains an end that the ranks could not.

Usage: on_ranks.py VENV RANKS ARGS…
"""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

from bootstrap import mpiexec
from bootstrap.commands import CommandError, SetupError, run_in

BATCH_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "PBS_NODEFILE", "LSB_JOBID", "PE_HOSTFILE")
# Open MPI starts the ranks on other nodes from a fresh login, without the job's modules.
EXPORTED = ("PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "PETSC_DIR", "PETSC_ARCH", "PTSOLVE_SAME_COMMAND")
FORWARDED = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
OWN_STATUSES = (0, 2, 3, 130)
CRASH = "a library crashed; check that MPI and PETSc are those of set-up, with launch/ptsolve --version"
CAUSES = {
    signal.SIGKILL: "most likely the node ran out of memory; see `ptsolve check`",
    signal.SIGTERM: "most likely a time limit, or kill",
    signal.SIGXCPU: "it reached the limit on processor time, ulimit -t",
    signal.SIGBUS: "most likely /dev/shm is full, or a library was replaced during the run",
    signal.SIGILL: "most likely a library was built for another processor",
    **dict.fromkeys([signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE], CRASH),
}
LOST_NODE = "mpiexec lost contact with a node: most likely the node or its network went down"
OPEN_MPI_LOST = 205  # its error -51, a failure of communication
MPICH_FAILED = 255  # any failure of mpiexec itself, also one to start
PR_SET_PDEATHSIG = 1
TRIAL_SECONDS = 20
TRIALS, LOST_MESSAGE = 3, "show_help.c"  # at times, Open MPI 4 fails there to pass on why a rank did not start


def is_open_mpi(launcher: list[str]) -> bool:
    return mpiexec.OPEN_MPI_FLAGS[0] in launcher


def placement(launcher: list[str]) -> list[str]:
    """The flags for PBS's nodes, which an Open MPI that was built without PBS support knows nothing of."""
    if not (nodes := os.environ.get("PBS_NODEFILE")):
        return []
    if not is_open_mpi(launcher):
        return ["-machinefile", os.path.abspath(nodes)]
    # Given the file itself, Open MPI would fill all cores of a host that is listed once.
    slots = ",".join(f"{host}:{count}" for host, count in Counter(Path(nodes).read_text().split()).items())
    exported = [name for name in os.environ if name in EXPORTED or name.endswith("_NUM_THREADS")]
    return ["--host", slots, *(word for name in exported for word in ("-x", name))]


def set_defaults() -> None:
    if sys.stderr.isatty():  # the ranks write to a pipe and cannot see the terminal behind it
        os.environ.setdefault("PTSOLVE_PROGRESS", "bar")
    # Outside a batch job all ranks share one node; Open MPI would spend 0.2 s looking for networks and devices.
    if not any(os.environ.get(name) for name in BATCH_VARIABLES):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")
        os.environ.setdefault("HWLOC_PLUGINS_BLACKLIST", "hwloc_pci,hwloc_gl,hwloc_opencl")
    # In a Slurm step, the srun that mpiexec calls would wait for the processors that the step itself holds.
    if "SLURM_STEP_NUM_TASKS" in os.environ:
        os.environ.setdefault("SLURM_OVERLAP", "1")


def end_with_parent() -> None:
    """SIGKILL cannot be passed on, and must not leave the ranks running."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)


def in_foreground() -> bool:
    try:
        with open("/dev/tty") as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False


def supervise(command: list[str]) -> tuple[int, set[int]]:
    """The exit status as a shell gives it, and the signals that came meanwhile."""
    process, received = subprocess.Popen(command, preexec_fn=end_with_parent, close_fds=False), set()

    def forward(number: int, _: object) -> None:
        received.add(number)
        if number != signal.SIGINT or not in_foreground():  # Ctrl-C has reached mpiexec already
            process.send_signal(number)

    before = {n: signal.signal(n, forward) for n in FORWARDED if signal.getsignal(n) != signal.SIG_IGN}
    status = process.wait()
    for number in before:
        signal.signal(number, signal.SIG_DFL)
    return status if status >= 0 else 128 - status, received


def failure_to_start(launcher: list[str], python: str) -> str | None:
    trial = (*(word for word in launcher if word != mpiexec.QUIET), python, "-c", "from mpi4py import MPI")
    for _ in range(TRIALS):
        try:
            run_in(dict(os.environ), trial, TRIAL_SECONDS)
            return None
        except CommandError as error:
            reason = error.reason
        if LOST_MESSAGE not in reason:
            break
    return f"MPI does not start; check the modules, nodes and MPI variables. {launcher[0]} says: {reason}"


def explanation(status: int, launcher: list[str], python: str) -> str | None:
    """Open MPI exits with 128 plus a rank's signal, MPICH with the signal itself or with an error's code."""
    open_mpi = is_open_mpi(launcher)
    if open_mpi and status == OPEN_MPI_LOST:
        return LOST_NODE
    for number, cause in CAUSES.items():
        if status == 128 + number or (status == number and not open_mpi):
            at_start = None if number == signal.SIGKILL else failure_to_start(launcher, python)
            return at_start or f"a rank was ended by {number.name}: {cause}"
    return failure_to_start(launcher, python) or (LOST_NODE if status == MPICH_FAILED and not open_mpi else None)


def main() -> int:
    venv, ranks, *arguments = sys.argv[1:]
    python = f"{venv}/bin/python"
    try:
        launcher = mpiexec.recorded(Path(venv))
        launcher += [*placement(launcher), "-n", ranks]
    except (SetupError, OSError) as error:
        sys.exit(f"ptsolve: error: {error}")
    set_defaults()
    status, received = supervise([*launcher, python, *arguments])
    stopped = received - {signal.SIGUSR1, signal.SIGUSR2}
    if status not in OWN_STATUSES and not stopped and (line := explanation(status, launcher, python)):
        print(f"ptsolve: {line}", file=sys.stderr)
    return status


if __name__ == "__main__":
    sys.exit(main())
