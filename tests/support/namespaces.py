"""Network namespaces for test clusters. None has a route out, and each takes its processes with it."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from support import ranks


def call(*command):
    return ranks.succeeded(ranks.wait(ranks.start(command))).stdout


def require(*programs):
    """Skip unless this is root, with these programs and the right to make namespaces."""
    if os.geteuid() != 0:
        pytest.skip("making network namespaces needs root")
    if missing := [name for name in ("ip", "unshare", "nsenter", *programs) if not shutil.which(name)]:
        pytest.skip(f"needs {', '.join(missing)}; .ci/run installs them")
    if subprocess.run(["unshare", "--net", "--uts", "--mount", "true"], capture_output=True, timeout=30).returncode:
        pytest.skip("this machine does not allow new namespaces")


def processes(name):
    return [int(word) for word in call("ip", "netns", "pids", name).split()]


def solver_processes(name):
    """Those in a namespace that are ranks of ptsolve."""
    found = []
    for pid in processes(name):
        with suppress(OSError):
            if Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[1:4] == [b"-P", b"-m", b"ptsolve"]:
                found.append(pid)
    return found


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def kill_all(name):
    def emptied():
        send(pids := processes(name), signal.SIGKILL)
        return not pids

    ranks.wait_until(emptied, f"the processes in {name} to end", 30)


@contextmanager
def namespace(label):
    name = f"ptsolve-{os.getpid()}-{label}"
    call("ip", "netns", "add", name)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # a time limit on the tests must clean up too
    try:
        call("ip", "-n", name, "link", "set", "lo", "up")
        yield name
    finally:
        kill_all(name)
        call("ip", "netns", "delete", name)
        signal.signal(signal.SIGTERM, before)


@contextmanager
def scratch():
    """A folder with a short path, as sockets need, that everyone may enter, as munge demands."""
    with tempfile.TemporaryDirectory(prefix="ptsolve-", dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)
