import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ranks

LAUNCH = ranks.PROJECT / "launch"
launched = pytest.mark.skipif(not Path(sys.prefix, "ptsolve-mpiexec").exists(), reason="needs launch/test")


@launched
def test_the_launcher_works_through_a_link_from_any_folder_with_many_ranks():
    Path("link").symlink_to(LAUNCH / "ptsolve")
    Path("numpy.py").write_text("raise SystemExit('shadowed')")
    arguments = ["solve", "annulus", "--set", "discretization.level = 2", "-o", "mon résultat.h5", "--json"]
    done = ranks.succeeded(ranks.wait(ranks.start(["./link", "-n", "5", *arguments], PTSOLVE_VENV=sys.prefix)))
    assert json.loads(done.stdout)["ranks"] == 5 and Path("mon résultat.h5").exists()


def test_the_launcher_refuses_a_bad_rank_count_and_a_foreign_folder():
    assert ranks.wait(ranks.start([LAUNCH / "ptsolve", "-n", "two"])).returncode == 2
    Path("mine").mkdir()
    Path("mine/notes").touch()
    environment = {"PTSOLVE_VENV": "mine", "PTSOLVE_PYTHON": sys.executable, "PTSOLVE_PETSC": "existing"}
    done = ranks.wait(ranks.start([LAUNCH / "ptsolve", "example"], **environment))
    assert done.returncode == 1 and "not made by this launcher" in done.stderr and Path("mine/notes").exists()


def test_an_installed_copy_holds_all_that_the_main_job_needs(tmp_path):
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ranks.PROJECT / name, name)
    shutil.copytree(ranks.PROJECT / "ptsolve", "ptsolve")
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        "site",
    ]
    subprocess.run([*pip, "."], check=True, timeout=120)
    shutil.rmtree("ptsolve")
    program = """
        import ptsolve
        problem = ptsolve.Problem.read("annulus", {"discretization.level": 2})
        print(ptsolve.__file__, ptsolve.solve(problem).summary["converged"])
    """
    done = ranks.succeeded(ranks.python(None, program, PYTHONPATH=str(tmp_path / "site")))
    assert done.stdout.split() == [str(tmp_path / "site/ptsolve/__init__.py"), "True"]
