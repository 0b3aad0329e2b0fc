"""Copies of the project, and environments to set them up in."""

import glob
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ranks

SMALL = ["solve", "annulus", "--set", "discretization.level=2", "--json"]
SYSTEM_PYTHON = "/usr/bin/python3"
# Set-up then finds every library in the environment of the tests, and downloads nothing.
BORROWED = {"PTSOLVE_PYTHON": sys.executable, "PTSOLVE_PETSC": "existing", "PTSOLVE_VENV": ""}


def clone(name):
    """What a user needs of the project, as it is now."""
    folder = Path(name).absolute()
    for part in ("launch", "ptsolve"):
        shutil.copytree(ranks.PROJECT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__"))
    for part in ("pyproject.toml", "README.md"):
        shutil.copy(ranks.PROJECT / part, folder)
    return folder


def run(*command, **environment):
    return ranks.wait(ranks.start(command, **BORROWED | environment), timeout=600)


def solves_on_two_ranks(*launcher, **environment):
    """Returns what set-up and the solve wrote to standard error."""
    done = ranks.succeeded(run(*launcher, "-n", 2, *SMALL, **environment))
    summary = json.loads(done.stdout)
    assert summary["converged"] and summary["ranks"] == 2
    return done.stderr


def debian_petsc():
    """PETSC_DIR for the distribution's petsc4py, and the release of the NumPy that it runs on."""
    found = glob.glob("/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages/petsc4py")
    if len(found) != 1:
        pytest.skip("needs Debian's python3-petsc4py")
    program = "import numpy; print(*numpy.__version__.split('.')[:2])"
    release = subprocess.check_output([SYSTEM_PYTHON, "-I", "-c", program], timeout=60).split()
    return str(Path(found[0]).parents[3]), tuple(map(int, release))
