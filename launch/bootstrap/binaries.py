"""The routes to a PETSc that is already built. Each fills the environment, or raises SetupError with the reason."""

from __future__ import annotations

import glob
import os
import shutil
import sys
from pathlib import Path

from bootstrap import folder
from bootstrap.commands import SetupError, output, run, say
from bootstrap.probe import Found, probe

OLDEST_NUMPY = [1, 26]
SYSTEM_PYTHON = "/usr/bin/python3"
SYSTEM_PETSC4PY = "/usr/lib/petscdir/petsc*/*-real/lib/python3*/dist-packages"
SYSTEM_PACKAGES = ["python3-petsc4py", "python3-venv", "openmpi-bin", "libopenblas0-pthread"]


def use_existing(venv: Path, packages: list[str]) -> None:
    found = probe(sys.executable)
    if found.numpy < OLDEST_NUMPY:
        used, needed = (".".join(map(str, release)) for release in (found.numpy, OLDEST_NUMPY))
        raise SetupError(f"the petsc4py in {found.folders[0]} runs on NumPy {used}, and {needed} is needed")
    if any(Path(name).resolve().is_relative_to(venv.resolve()) for name in found.folders):
        raise SetupError(f"its petsc4py comes through {venv}, which is being replaced")
    say(f"using the petsc4py in {found.folders[0]}")
    _fill(venv, sys.executable, found, found.folders, packages)


def use_system(venv: Path, packages: list[str]) -> None:
    if output(SYSTEM_PYTHON, "-c", "import sys; sys.exit(sys.version_info < (3, 11))") is None:
        raise SetupError(f"the distribution's packages are for {SYSTEM_PYTHON}, which is not Python 3.11 or newer")
    try:
        found = _find_system_packages()
    except SetupError as error:
        _install_system_packages(str(error))
        found = _find_system_packages()
    say(f"using the distribution's petsc4py in {found.folders[0]}")
    _fill(venv, SYSTEM_PYTHON, found, found.folders[:1], packages)


def _fill(venv: Path, python: str, found: Found, folders: list[str], packages: list[str]) -> None:
    """Within one major release of NumPy, pip is free to choose one that numba supports."""
    folder.create(venv, python, f"numpy=={found.numpy[0]}.*")
    folder.link_petsc(venv, folders, found.libmpi)
    folder.install(venv, packages)


def _find_system_packages() -> Found:
    """Debian keeps petsc4py outside Python's path, in a folder per PETSc build."""
    if output(SYSTEM_PYTHON, "-c", "import ensurepip") is None:
        raise SetupError("python3-venv is not installed")
    failure = SetupError("python3-petsc4py is not installed")
    for name in sorted(glob.glob(SYSTEM_PETSC4PY), reverse=True):
        try:
            return probe(SYSTEM_PYTHON, PYTHONPATH=name)
        except SetupError as error:
            failure = error
    raise failure


def _install_system_packages(reason: str) -> None:
    sudo, names = [] if os.geteuid() == 0 else ["sudo", "-n"], " ".join(SYSTEM_PACKAGES)
    if not shutil.which("apt-get"):
        raise SetupError(f"{reason}, and there is no apt-get")
    if output(*sudo, "true") is None:
        raise SetupError(f"{reason}; an administrator can run: apt-get install {names}")
    say(f"installing the distribution's packages with apt-get: {names}")
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-o", "DPkg::Lock::Timeout=120"]
    output(*apt, "update")
    run(*apt, "install", "--yes", "--no-install-recommends", *SYSTEM_PACKAGES)
