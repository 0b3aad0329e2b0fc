"""The environment's folder: making it, filling it, and tying it to this clone without writing to the clone."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

from bootstrap.commands import PROJECT, SetupError, output, pip, run

CONSTRAINTS = "ptsolve-constraints.txt"


def refuse_foreign(venv: Path) -> None:
    if not (venv / CONSTRAINTS).exists() and any(venv.iterdir()):
        raise SetupError(f"{venv} was not made by this launcher; move it, or set PTSOLVE_VENV to a new path")


def create(venv: Path, python: str, numpy: str) -> None:
    """A new environment, held to the NumPy that petsc4py was built for."""
    try:
        run(python, "-m", "venv", "--clear", venv)
    finally:  # a half-made folder is ours too
        if venv.is_dir():
            (venv / CONSTRAINTS).write_text(numpy + "\n")
    record_path(venv / "ptsolve-location", venv)


def record_path(file: Path, path: Path) -> None:
    file.write_bytes(os.fsencode(path))


def is_in_place(venv: Path) -> bool:
    """Scripts and libraries in an environment hold its path, so a moved or copied one cannot be used."""
    if not (venv / "bin/python").exists():
        return False
    if not (venv / "ptsolve-location").exists():  # release 0.1.0 left only the command that made the folder
        return any(line.endswith(f" {venv}") for line in (venv / "pyvenv.cfg").read_text().splitlines())
    made_at = Path(os.fsdecode((venv / "ptsolve-location").read_bytes()))
    return os.path.exists(made_at) and venv.samefile(made_at)


def _site_packages(venv: Path) -> Path:
    return next(venv.glob("lib/python*/site-packages"))


def link_petsc(venv: Path, folders: Sequence[str], libmpi: str | None) -> None:
    lines = list(folders)
    if libmpi:  # the mpi4py wheel would load the first MPI library that it finds, which need not be PETSc's
        lines.append(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {libmpi!a})")
    (_site_packages(venv) / "petsc4py-location.pth").write_text("".join(f"{line}\n" for line in lines))


def requirements(extras: str) -> list[str]:
    """What pyproject.toml asks for with these extras, which may name further ones as ptsolve[…]."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

    def expanded(requirement: str) -> list[str]:
        if not (own := re.fullmatch(r"ptsolve\[(.*)\]", requirement)):
            return [requirement]
        listed = (entry for name in own[1].split(",") for entry in project["optional-dependencies"][name.strip()])
        return [found for entry in listed for found in expanded(entry)]

    return [*project["dependencies"], *expanded(f"ptsolve[{extras}]")]


def install(venv: Path, packages: Sequence[str]) -> None:
    # To suit a NumPy that numba does not support yet, pip would try to compile ever older releases of numba.
    pip(venv, "install", "--only-binary", "numba,llvmlite", "--constraint", str(venv / CONSTRAINTS), *packages)


def _clone_from(venv: Path) -> str:
    """An expression for the clone's path. An environment that is copied with its clone must not run the original."""
    if not venv.resolve().is_relative_to(PROJECT):
        return ascii(str(PROJECT))
    return f"os.path.realpath(os.path.join(sys.prefix, {os.path.relpath(PROJECT, venv.resolve())!a}))"


def link_clone(venv: Path) -> None:
    """Make the clone importable. An editable install would write into it, and it may be read-only."""
    site_packages, script = _site_packages(venv), venv / "bin/ptsolve"
    if any(site_packages.glob("ptsolve-*.dist-info")):
        pip(venv, "uninstall", "--yes", "ptsolve")
    # This file sorts before petsc4py-location.pth, whose folders could hold another ptsolve.
    (site_packages / "clone-of-ptsolve.pth").write_text(f"import os, sys; sys.path.append({_clone_from(venv)})\n")
    script.write_text('#!/bin/sh\nexec "$(dirname "$(readlink -f "$0")")/python" -P -m ptsolve "$@"\n')
    script.chmod(script.stat().st_mode | 0o111)
    # With PYTHONDONTWRITEBYTECODE, every run would compile the package.
    output(venv / "bin/python", "-m", "compileall", "-q", PROJECT / "ptsolve", PROJECT / "launch/bootstrap")
    record_path(venv / "ptsolve-location", venv)
    record_path(venv / "ptsolve-clone", PROJECT)
