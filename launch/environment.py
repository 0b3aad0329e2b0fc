"""Create the virtual environment that the launchers run in.

Usage: environment.py VENV EXTRAS

PETSc comes from the first route that works, or from the one named in PTSOLVE_PETSC:
"existing" (a petsc4py that already imports), "system" (the distribution's binary packages) or
"source" (a build from PyPI). Only the standard library is available here.
"""

from __future__ import annotations

import fcntl
import glob
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parent.parent
USER_EXTRAS = "images,plot"  # the tests need these too
SYSTEM_PYTHON = "/usr/bin/python3"
SYSTEM_PETSC4PY = "/usr/lib/petscdir/petsc*/*-real/lib/python3*/dist-packages"
SYSTEM_PACKAGES = ["python3-petsc4py", "python3-venv", "openmpi-bin", "libopenblas0-pthread"]

PROBE = """
import json, os, re, sys, numpy, petsc4py
from petsc4py import PETSc
assert sys.version_info >= (3, 11) and PETSc.Sys.getVersion() >= (3, 18)
assert PETSc.ScalarType is numpy.float64
folders = [os.path.dirname(petsc4py.__path__[0])] + [p for p in sys.path if p.endswith("-packages")]
maps = open("/proc/self/maps").read() if os.path.exists("/proc/self/maps") else ""
libmpi = re.search(r"/.*/libmpi(ch)?[.]so.*", maps)
print(json.dumps({"numpy": numpy.__version__, "folders": folders, "libmpi": libmpi and libmpi[0]}))
"""
COUNT_RANKS = """
from mpi4py import MPI
from petsc4py import PETSc
assert MPI.COMM_WORLD.size == PETSc.COMM_WORLD.size == 2
"""


class SetupError(Exception):
    """A step failed; the message says which, and what to do."""


def say(message: str) -> None:
    print(f"ptsolve set-up: {message}", file=sys.stderr, flush=True)


def run(*command: str | Path, **environment: str) -> None:
    """Run a step, showing its output only when it fails."""
    done = subprocess.run(
        command,
        cwd=Path(__file__).parent,  # not the user's folder, whose files could shadow modules
        env={**os.environ, **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        tail = "\n".join(done.stdout.splitlines()[-40:])
        raise SetupError(f"`{' '.join(map(str, command))}` failed:\n{tail}")


def output(*command: str | Path, **environment: str) -> str | None:
    """Standard output of a short command, or None if it fails."""
    try:
        done = subprocess.run(
            command,
            cwd=Path(__file__).parent,
            env={**os.environ, **environment},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout


def pip(venv: Path, *arguments: str, **environment: str) -> None:
    run(venv / "bin/python", "-m", "pip", "install", "--disable-pip-version-check", *arguments, **environment)


def create(venv: Path, python: str, numpy: str, folders: list[str], libmpi: str | None = None) -> None:
    """A new environment that also sees `folders`, held to the NumPy that petsc4py was built for."""
    if venv.exists() and any(venv.iterdir()) and not (venv / "ptsolve-constraints.txt").exists():
        raise SetupError(f"{venv} was not made by this launcher; move it, or set PTSOLVE_VENV to a new path")
    run(python, "-m", "venv", "--clear", venv)
    (venv / "ptsolve-constraints.txt").write_text(numpy + "\n")
    site_packages = next(venv.glob("lib/python*/site-packages"))
    lines = list(folders)
    if libmpi:  # the mpi4py wheel would load the first MPI library that it finds, which need not be PETSc's
        lines.append(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {libmpi!a})")
    (site_packages / "petsc4py-location.pth").write_text("".join(f"{line}\n" for line in lines))


def probe(python: str, **environment: str) -> dict[str, Any] | None:
    """Where a usable petsc4py lives and which NumPy it runs with."""
    found = output(python, "-c", PROBE, **environment)
    return json.loads(found.splitlines()[-1]) if found else None


def use_existing(venv: Path) -> bool:
    found = probe(sys.executable)
    if found:
        say(f"using the petsc4py in {found['folders'][0]}")
        create(venv, sys.executable, f"numpy=={found['numpy']}", found["folders"], found["libmpi"])
    return bool(found)


def link_system_packages(venv: Path) -> bool:
    """Debian keeps petsc4py outside Python's path, in a folder per PETSc build."""
    for folder in sorted(glob.glob(SYSTEM_PETSC4PY), reverse=True):
        found = probe(SYSTEM_PYTHON, PYTHONPATH=folder)
        if found and output(SYSTEM_PYTHON, "-c", "import ensurepip") is not None and shutil.which("mpiexec"):
            say(f"using the distribution's petsc4py in {folder}")
            create(venv, SYSTEM_PYTHON, f"numpy=={found['numpy'].split('.')[0]}.*", [folder], found["libmpi"])
            return True
    return False


def use_system(venv: Path) -> bool:
    if link_system_packages(venv):
        return True
    sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if not shutil.which("apt-get") or output(*sudo, "true") is None:
        return False
    say(f"installing the distribution's packages with apt-get: {' '.join(SYSTEM_PACKAGES)}")
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-o", "DPkg::Lock::Timeout=120"]
    try:
        output(*apt, "update")
        run(*apt, "install", "--yes", "--no-install-recommends", *SYSTEM_PACKAGES)
    except SetupError as error:
        say(str(error))
        return False
    return link_system_packages(venv)


def working_mpicc() -> str | None:
    """The machine's MPI compiler, unless PTSOLVE_MPI=mpich asks for the MPICH wheel."""
    mpicc = shutil.which(os.environ.get("MPICC", "mpicc"))
    if mpicc is None or os.environ.get("PTSOLVE_MPI") == "mpich":
        return None
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <mpi.h>\nint main(void) { return MPI_Init(0, 0); }\n")
        return mpicc if output(mpicc, source, "-o", Path(folder, "probe")) is not None else None


def blas_option() -> str:
    """Link an installed OpenBLAS even without its development package, else have PETSc fetch a BLAS."""
    libraries = output(shutil.which("ldconfig") or "/sbin/ldconfig", "-p") or ""
    openblas = re.search(r"=> (\S+/libopenblas\.so\S*)", libraries)
    if openblas:
        return f"--with-blaslapack-lib={openblas[1]}"
    return "" if re.search(r"liblapack\.so ", libraries) else "--download-f2cblaslapack"


def use_source(venv: Path) -> bool:
    if sys.version_info < (3, 11):  # noqa: UP036
        raise SetupError("Python 3.11 or newer is needed; name one in PTSOLVE_PYTHON")
    if not (shutil.which("cc") and shutil.which("make")):
        raise SetupError("building PETSc needs a C compiler and make; see docs/installation.md")
    say("building PETSc from PyPI; this takes 10 to 20 minutes on two cores, once")
    create(venv, sys.executable, "numpy", [])
    pip(venv, "--upgrade", "pip", "setuptools", "wheel", "cython", "patchelf", "numpy")
    mpicc = working_mpicc()
    if mpicc is None:
        say("using MPICH from PyPI")
        pip(venv, "mpich")
        mpicc = str(venv / "bin/mpicc")
    # A stray nvcc would otherwise switch CUDA on.
    options = f"--with-cuda=0 --with-fc=0 --with-cxx=0 --with-x=0 COPTFLAGS=-O2 {blas_option()}"
    build = {
        "PETSC_CONFIGURE_OPTIONS": f"{options} {os.environ.get('PETSC_CONFIGURE_OPTIONS', '')}",
        "MPICC": mpicc,
        "PATH": f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    # A cached wheel would remember the MPI and the location of an earlier environment.
    for package in ("petsc", "petsc4py"):
        pip(venv, "--no-cache-dir", "--no-build-isolation", package, **build)
    return True


def matching_mpiexec(venv: Path) -> list[str]:
    """The first launcher, with its flags, under which two processes see each other."""
    names = [os.environ.get("PTSOLVE_MPIEXEC"), str(venv / "bin/mpiexec")]
    names += [str(Path(sys.executable).with_name("mpiexec"))]  # of a conda or pip environment with petsc4py
    names += ["mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpirun"]
    for launcher in filter(None, (shutil.which(name) for name in names if name)):
        command = [launcher]
        if re.search("Open ?(MPI|RTE)", output(launcher, "--version") or ""):
            command += ["--allow-run-as-root", "--oversubscribe", "--quiet"]
        if output(*command, "-n", "2", venv / "bin/python", "-c", COUNT_RANKS) is not None:
            return command
    raise SetupError("found no mpiexec that matches PETSc's MPI library; name one in PTSOLVE_MPIEXEC")


def install_petsc(venv: Path) -> None:
    routes = {"existing": use_existing, "system": use_system, "source": use_source}
    wanted = os.environ.get("PTSOLVE_PETSC")
    if wanted and wanted not in routes:
        raise SetupError(f"PTSOLVE_PETSC must be one of {', '.join(routes)}, not {wanted!r}")
    if not any(route(venv) for name, route in routes.items() if wanted in (None, "", name)):
        raise SetupError(f"the {wanted} route gave no usable petsc4py; see docs/installation.md")
    (venv / "ptsolve-petsc").touch()


def set_up(venv: Path, extras: str) -> None:
    """Bring `venv` up to date. The stamp is the pyproject.toml that it was last installed from."""
    stamp, project = venv / f"ptsolve-stamp-{extras}", (PROJECT / "pyproject.toml").read_text()
    if stamp.exists() and stamp.read_text() == project:
        return
    if not (venv / "ptsolve-petsc").exists():
        install_petsc(venv)
    say(f"installing ptsolve[{extras}] into {venv}")
    pip(venv, "--constraint", str(venv / "ptsolve-constraints.txt"), "--editable", f"{PROJECT}[{extras}]")
    (venv / "ptsolve-mpiexec").write_text("".join(f"{word}\n" for word in matching_mpiexec(venv)))
    # Read-only installations and PYTHONDONTWRITEBYTECODE would have every run compile the package.
    output(venv / "bin/python", "-m", "compileall", "-q", PROJECT / "ptsolve")
    for covered in {extras, USER_EXTRAS}:
        (venv / f"ptsolve-stamp-{covered}").write_text(project)


def main() -> None:
    venv = Path(sys.argv[1]).absolute()
    venv.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{venv}.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:
            say("this file system has no locks; do not start a second set-up meanwhile")
        try:
            set_up(venv, sys.argv[2])
        except SetupError as error:
            say(str(error))
            sys.exit(1)


if __name__ == "__main__":
    main()
