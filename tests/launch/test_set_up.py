"""The launcher's set-up, from clones and on machines that are not as expected."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from support import clones, ranks
from support.clones import run, solves_on_two_ranks

pytestmark = [pytest.mark.skipif(not ranks.LAUNCHED, reason="needs launch/test"), pytest.mark.timeout(900)]
WHERE = ["-P", "-c", "import ptsolve; print(ptsolve.__path__[0])"]


def code_of(python):
    return Path(ranks.succeeded(run(python, *WHERE)).stdout.strip()).parent


@pytest.mark.slow
def test_a_copied_and_a_moved_clone_run_their_own_code():
    original = clones.clone("the original")
    assert code_of(original / "launch/python") == original
    copy = shutil.copytree(original, Path("it's a $copy").absolute(), symlinks=True)
    assert code_of(copy / ".venv/bin/python") == copy
    assert "moved or copied" in solves_on_two_ranks(copy / "launch/ptsolve")
    assert code_of(copy / "launch/python") == copy
    assert run(original / "launch/ptsolve", "example").stderr == ""

    moved = original.rename(Path("déplacé").absolute())
    assert "moved or copied" in solves_on_two_ranks(moved / "launch/ptsolve")
    assert code_of(moved / "launch/python") == moved
    assert "annulus" in ranks.succeeded(run(moved / ".venv/bin/ptsolve", "example")).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("variable", "folder"), [("PTSOLVE_VENV", "."), ("XDG_CACHE_HOME", "ptsolve/venv-*")])
def test_a_read_only_clone_works(variable, folder, tmp_path):
    clone = clones.clone("clone")
    before = sorted(clone.rglob("*"))
    ranks.succeeded(run("chmod", "-R", "a-w", clone))
    obeying_modes = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if obeying_modes and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be kept from writing")
    try:
        solves_on_two_ranks(*obeying_modes, clone / "launch/ptsolve", **{variable: str(tmp_path / "mine")})
        assert sorted(clone.rglob("*")) == before and any(Path("mine").glob(f"{folder}/pyvenv.cfg"))
    finally:
        run("chmod", "-R", "u+w", clone)


@pytest.mark.slow
def test_only_several_ranks_need_an_mpiexec(tmp_path):
    clone, mpiexec = clones.clone("clone"), ranks.mpiexec(1)[0]
    if Path(mpiexec).is_relative_to(sys.prefix):
        pytest.skip("this MPI has its mpiexec beside the library, where set-up finds it")
    Path("bin").mkdir()
    for program in Path("/usr/bin").iterdir():
        if not program.name.startswith(("mpiexec", "mpirun")):
            Path("bin", program.name).symlink_to(program)
    launcher, site = clone / "launch/ptsolve", {"PATH": str(tmp_path / "bin")}
    assert '"converged": true' in ranks.succeeded(run(launcher, *clones.SMALL, **site)).stdout
    done = run(launcher, "-n", 2, *clones.SMALL, **site)
    assert done.returncode == 1 and "PTSOLVE_MPIEXEC" in done.stderr and "srun" in done.stderr
    solves_on_two_ranks(launcher, **site, PTSOLVE_MPIEXEC=mpiexec)


@pytest.mark.slow
def test_a_petsc4py_on_too_old_a_numpy_gives_way_to_the_next_route():
    folder, numpy = clones.debian_petsc()
    if numpy >= (1, 26):
        pytest.skip("the distribution's NumPy is recent enough")
    site = {"PTSOLVE_PYTHON": clones.SYSTEM_PYTHON, "PTSOLVE_PETSC": "", "PETSC_DIR": folder}
    clone = clones.clone("clone")
    said = solves_on_two_ranks(clone / "launch/ptsolve", **site)
    assert "not taking the existing route" in said and f"runs on NumPy 1.{numpy[1]}" in said
    ranks.succeeded(run(clone / "launch/python", "-c", "import nibabel, tifffile, PIL, matplotlib, numba"))


def test_an_old_python_is_refused_before_anything_is_done():
    Path("python").write_text('#!/bin/sh\nif [ "$1" = -V ]; then echo Python 3.8.18; else exit 1; fi\n')
    Path("python").chmod(0o755)
    clone = clones.clone("clone")
    done = run(clone / "launch/ptsolve", "--version", PTSOLVE_PYTHON="./python", PTSOLVE_PETSC="")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "Python 3.11 or newer" in line and "3.8.18" in line
    assert not (clone / ".venv").exists()


def test_set_up_says_why_it_rejects_a_route(tmp_path):
    Path("petsc4py.py").write_text("raise ImportError('libpetsc.so.3.20: cannot open shared object file')")
    done = run(clones.clone("clone") / "launch/ptsolve", "--version", PYTHONPATH=str(tmp_path))
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "not taking the existing route" in done.stderr and "libpetsc.so.3.20" in done.stderr
