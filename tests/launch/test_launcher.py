import json
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from support import ranks

LAUNCH = ranks.PROJECT / "launch"
launched = pytest.mark.skipif(not ranks.LAUNCHED, reason="needs launch/test")


def launch(name, *arguments, **environment):
    return ranks.start([LAUNCH / name, *arguments], PTSOLVE_VENV=sys.prefix, **environment)


def own_lines(done):
    return [line for line in done.stderr.splitlines() if line.startswith("ptsolve:")]


@launched
@pytest.mark.slow
def test_the_launcher_works_through_a_link_from_any_folder_with_many_ranks():
    Path("link").symlink_to(LAUNCH / "ptsolve")
    Path("numpy.py").write_text("raise SystemExit('shadowed')")
    arguments = ["solve", "annulus", "--set", "discretization.level = 2", "-o", "mon résultat.h5", "--json"]
    done = ranks.succeeded(ranks.wait(ranks.start(["./link", "-n", "5", *arguments], PTSOLVE_VENV=sys.prefix)))
    assert json.loads(done.stdout)["ranks"] == 5 and Path("mon résultat.h5").exists()


@launched
@pytest.mark.parametrize(("name", "cause"), [("SIGKILL", "out of memory"), ("SIGSEGV", "a library crashed")])
def test_a_killed_rank_is_explained_in_one_line(name, cause):
    program = f"import signal; from mpi4py.MPI import COMM_WORLD as c; c.rank and signal.raise_signal(signal.{name})"
    done = ranks.wait(launch("python", "-n", 2, "-c", program + "; c.Barrier()"))
    (line,) = own_lines(done)
    assert done.returncode != 0 and name in line and cause in line


@launched
def test_an_mpi_that_does_not_start_is_explained_in_one_line():
    broken = {"OMPI_MCA_pml": "absent", "MPIR_CVAR_PMI_VERSION": "absent"}
    done = ranks.wait(launch("ptsolve", "-n", 2, "solve", "annulus", **broken))
    reason = "Component: absent" if ranks.is_open_mpi() else "Fatal error in internal_Init"
    (line,) = own_lines(done)
    assert done.returncode != 0 and "MPI does not start" in line and reason in line


@launched
@pytest.mark.slow
def test_a_failure_that_the_ranks_explain_gets_no_second_line():
    done = ranks.wait(launch("ptsolve", "-n", 2, "solve", "absent.toml"))
    assert done.returncode == 2 and len(own_lines(done)) == 1
    done = ranks.wait(launch("python", "-n", 2, "-c", "raise SystemExit(1)"))
    assert done.returncode == 1 and not own_lines(done)


@launched
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_rank_outlives_the_launcher(number):
    program = "import os, time; from mpi4py import MPI; open(f'{os.getpid()}.pid', 'w'); time.sleep(100)"
    process = launch("python", "-n", 2, "-c", program)
    ranks.wait_until(lambda: len(list(Path().glob("*.pid"))) == 2, "the ranks to start")
    process.send_signal(number)
    ranks.wait(process, timeout=30)
    ranks.wait_until(lambda: not any(is_running(path.stem) for path in Path().glob("*.pid")), "the ranks to end", 30)


def is_running(pid):
    with suppress(OSError):
        return bool(Path("/proc", pid, "cmdline").read_bytes())
    return False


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
