"""Replaces itself by a metered solve, with the meter and then mpi4py's MPI library preloaded."""

from __future__ import annotations

import os
import re
import sys
from importlib import import_module
from pathlib import Path

import mpi4py

if __name__ == "__main__":
    mpi4py.rc.initialize = False
    import_module("mpi4py.MPI")
    library = re.findall(r"/\S*/libmpi(?:ch)?\.so\S*", Path("/proc/self/maps").read_text())[0]
    os.environ["LD_PRELOAD"] = f"{sys.argv[1]}:{library}"
    os.execv(sys.executable, [sys.executable, "-m", "benchmarks.counts.metered", *sys.argv[2:]])
