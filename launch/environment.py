"""Create the virtual environment that the launchers run in.

Usage: environment.py VENV EXTRAS

PETSc comes from the first route that works, or from the one named in PTSOLVE_PETSC:
"existing" (a petsc4py that already imports), "system" (the distribution's binary packages) or
"source" (a build from PyPI). activate.sh has checked the Python version, and reads what is recorded here.
"""

from __future__ import annotations

import fcntl
import os
import sys
from collections.abc import Collection
from pathlib import Path

from bootstrap import folder, mpiexec
from bootstrap.binaries import use_existing, use_system
from bootstrap.commands import PROJECT, CommandError, SetupError, say
from bootstrap.source import MPI_WHEELS, use_source

USER_EXTRAS = "images,plot,fast"  # the tests need these too
ROUTES = {"existing": use_existing, "system": use_system, "source": use_source}


def choice(variable: str, allowed: Collection[str]) -> str:
    value = os.environ.get(variable, "")
    if value and value not in allowed:
        raise SetupError(f"{variable} must be one of {', '.join(allowed)}, not {value!r}")
    return value


def make_anew(venv: Path, packages: list[str]) -> None:
    wanted = choice("PTSOLVE_PETSC", ROUTES)
    choice("PTSOLVE_MPI", MPI_WHEELS)
    for name in [wanted] if wanted else ROUTES:
        try:
            ROUTES[name](venv, packages)
        except SetupError as error:
            say(f"not taking the {name} route: {error}")
        else:
            (venv / "ptsolve-petsc").touch()
            return
    raise SetupError("no route gave a usable environment; see docs/installation.md")


def update(venv: Path, packages: list[str]) -> bool:
    """Install into an environment that has its PETSc. False if it must be made anew."""
    if not (venv / "ptsolve-petsc").exists():
        return False
    if not folder.is_in_place(venv):
        say("the environment was moved or copied, or its Python is gone; making it anew")
        return False
    try:
        folder.install(venv, packages)
    except CommandError as error:
        if "ResolutionImpossible" not in str(error) or "==" not in (venv / folder.CONSTRAINTS).read_text():
            raise
        say("the environment is held to a NumPy that no longer suits; making it anew")
        return False
    return True


def is_ready(venv: Path, extras: str, project: bytes) -> bool:
    """Whether another set-up has done the work while this one waited for the lock."""
    expected = {f"ptsolve-stamp-{extras}": project, "ptsolve-clone": os.fsencode(PROJECT)}
    recorded = all((venv / name).exists() and (venv / name).read_bytes() == text for name, text in expected.items())
    return recorded and folder.is_in_place(venv)


def set_up(venv: Path, extras: str) -> None:
    """Bring `venv` up to date. The stamp is the pyproject.toml that it was last installed from."""
    project, packages = (PROJECT / "pyproject.toml").read_bytes(), folder.requirements(extras)
    if is_ready(venv, extras, project):
        return
    say(f"preparing {venv} for ptsolve[{extras}]")
    if not update(venv, packages):
        make_anew(venv, packages)
    try:
        mpiexec.recorded(venv)
    except SetupError as error:
        say(str(error))
    folder.link_clone(venv)
    for covered in {extras, USER_EXTRAS}:
        (venv / f"ptsolve-stamp-{covered}").write_bytes(project)


def lock(venv: Path) -> None:
    """Held until this process ends."""
    try:
        fcntl.flock(os.open(f"{venv}.lock", os.O_WRONLY | os.O_CREAT, 0o666), fcntl.LOCK_EX)
    except OSError:
        say(f"cannot lock {venv}.lock; do not start a second set-up meanwhile")


def main() -> None:
    venv = Path(os.path.abspath(sys.argv[1]))
    try:
        venv.mkdir(parents=True, exist_ok=True)
        if not os.access(venv, os.W_OK):
            raise SetupError(f"{venv} needs setting up but is read-only; set PTSOLVE_VENV to a folder of your own")
        lock(venv)
        folder.refuse_foreign(venv)
        set_up(venv, sys.argv[2])
    except OSError as error:
        sys.exit(f"ptsolve set-up: {error}; set PTSOLVE_VENV to a folder that you can write to")
    except SetupError as error:
        sys.exit(f"ptsolve set-up: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
