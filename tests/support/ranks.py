"""Runs programs on real MPI ranks, with a time-out."""

import json
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

PROJECT = Path(__file__).parents[2]
SHARED = PROJECT.parent / "shared" / "data"
TIMEOUT = 120
LAUNCHED = Path(sys.prefix, "ptsolve-mpiexec").exists()

# Taken before any test starts MPI in this process, which would leave variables that confuse mpiexec.
ENVIRONMENT = {**os.environ, "OMPI_MCA_pml": "ob1", "PYTHONPATH": str(PROJECT / "tests")}
ENVIRONMENT["OMPI_MCA_mpi_yield_when_idle"] = "1"  # ranks that spin would starve each other on a busy machine
ENVIRONMENT["OMPI_MCA_hwloc_base_binding_policy"] = "none"


def mpiexec(ranks):
    if ranks is None:
        return []
    recorded = Path(sys.prefix, "ptsolve-mpiexec")
    return [*(recorded.read_text().splitlines() if recorded.exists() else ["mpiexec"]), "-n", str(ranks)]


def is_open_mpi():
    return "--oversubscribe" in mpiexec(1)


def start(command, **environment):
    return subprocess.Popen(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENVIRONMENT | environment,
        start_new_session=True,
    )


def wait(process, timeout=TIMEOUT):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        raise AssertionError(f"{process.args} hangs: {process.communicate(timeout=20)}") from None
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def wait_until(condition, what, seconds=TIMEOUT):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.05)
    return found


def python(ranks, program, *arguments, **environment):
    command = [*mpiexec(ranks), sys.executable, "-c", textwrap.dedent(program), *arguments]
    return wait(start(command, **environment))


def ptsolve(ranks, *arguments, **environment):
    return wait(start([*mpiexec(ranks), sys.executable, "-m", "ptsolve", *arguments], **environment))


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done


def summary(ranks, *arguments):
    return json.loads(succeeded(ptsolve(ranks, *arguments, "--json")).stdout)


def solve_all(ranks, problems, folder):
    """Solve the problems {name: tables} in one job, each to folder/name.h5."""
    program = """
        import json, sys, ptsolve
        for name, tables in json.loads(open(sys.argv[1] + "/problems.json").read()).items():
            ptsolve.solve(tables, output=f"{sys.argv[1]}/{name}.h5")
    """
    Path(folder, "problems.json").write_text(json.dumps(problems))
    succeeded(python(ranks, program, folder))
