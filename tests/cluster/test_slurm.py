"""The Slurm template and srun, on a real Slurm."""

import csv
import json
import shlex
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import jobs, namespaces, ranks
from support.slurm import running

import ptsolve

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not ranks.LAUNCHED, reason="needs launch/test")]
LAUNCH = ranks.PROJECT / "launch"
TEMPLATE = LAUNCH / "slurm.sh"
CONNECTED = "--mpi=pmix" if ranks.is_open_mpi() else "--mpi=pmi2"
TWO = ["--nodes=2", "--ntasks=2"]
SMALL = ["solve", "annulus", "--set", "discretization.level=2"]


@pytest.fixture(scope="module")
def cluster():
    with running() as started:
        yield started


@pytest.fixture
def slurm(cluster):
    yield cluster
    cluster.cancel_all()


def completed(slurm, job):
    fields = slurm.finished(job)
    assert fields["JobState"] == "COMPLETED", slurm.log(job)
    return fields


def frozen_while_iterating(slurm, job):
    """The ranks of a job, stopped as if an iteration took very long. Slurm continues them when it ends the job."""
    ranks.wait_until(jobs.CHECKPOINT.exists, lambda: slurm.log(job))
    namespaces.send(pids := namespaces.solver_processes(slurm.name), signal.SIGSTOP)
    assert len(pids) == 2
    return pids


def test_the_template_as_shipped_solves_on_two_nodes(slurm):
    job = slurm.submit(TEMPLATE, "solve", "annulus", "-o", "a.h5")
    assert completed(slurm, job)["NodeList"] == "n[1-2]"
    summary = ptsolve.load("a.h5").summary
    assert summary["ranks"] == 16 and summary["converged"] and "error" not in slurm.log(job).lower()
    assert summary["objective"] == pytest.approx(ptsolve.solve("annulus").summary["objective"], rel=1e-6)


def test_the_scaling_jobs_run_and_are_reported(slurm):
    scaling = [LAUNCH / "python", "-m", "benchmarks.scaling"]
    flags = ["--jobs", "slurm", "--ranks", 1, 2, "--ranks-per-node", 1, "--set", "discretization.level=3"]
    printed = "\n".join(slurm.call(*scaling, kind, "my study", *flags) for kind in ("strong", "weak"))
    submitted = [slurm.call(*shlex.split(line)).split()[-1] for line in printed.splitlines()]
    assert [completed(slurm, job)["NumNodes"] for job in submitted] == ["1", "2", "1", "2"]
    slurm.call(*scaling, "report", "my study")
    for kind, grows in ("strong", False), ("weak", True):
        one, two = csv.DictReader(Path(f"my study/{kind}.csv").read_text().splitlines())
        assert (one["ranks"], two["ranks"], int(two["state_dofs"]) > int(one["state_dofs"])) == ("1", "2", grows)
        assert Path(f"my study/{kind}.png").exists()


def test_a_job_at_its_time_limit_saves_and_the_next_resumes(slurm):
    job = slurm.submit(*TWO, TEMPLATE, *jobs.LONG)
    frozen_while_iterating(slurm, job)
    slurm.call("scontrol", "update", f"JobId={job}", "EndTime=now+1")
    assert slurm.finished(job)["JobState"] == "TIMEOUT"
    assert "TIME LIMIT" in slurm.log(job) and slurm.log(job).count("stopped by SIGTERM") == 1
    saved, again = jobs.saved_iterations(), slurm.submit("--nodes=2", "--ntasks=3", TEMPLATE, *jobs.LONG)
    completed(slurm, again)
    jobs.check_resumed(slurm.log(again), saved)


def test_a_killed_rank_ends_the_job(slurm):
    job = slurm.submit(*TWO, TEMPLATE, *jobs.LONG)
    first, second = frozen_while_iterating(slurm, job)
    namespaces.send([second], signal.SIGKILL)
    namespaces.send([first], signal.SIGCONT)
    assert slurm.finished(job, 90)["JobState"] == "FAILED" and jobs.saved_iterations() > 0
    assert not namespaces.solver_processes(slurm.name)


def test_the_template_says_what_to_run_on_a_clone_that_was_never_set_up(slurm):
    shutil.copytree(LAUNCH, "launch")
    shutil.copy(ranks.PROJECT / "pyproject.toml", ".")
    job = slurm.submit("launch/slurm.sh", *SMALL, PTSOLVE_HOME="", PTSOLVE_VENV="")
    assert slurm.finished(job)["JobState"] == "FAILED"
    assert f"run {Path.cwd()}/launch/ptsolve --version" in slurm.log(job) and not Path(".venv").exists()


def test_one_rank_runs_inside_a_default_step(slurm):
    assert json.loads(slurm.call("srun", sys.executable, "-m", "ptsolve", *SMALL, "--json"))["ranks"] == 1
    assert slurm.call("srun", LAUNCH / "python", "-c", "from mpi4py import MPI; print(MPI.COMM_WORLD.size)") == "1"
    assert slurm.call("srun", *TWO, LAUNCH / "ptsolve", "--version").count("CHOLMOD") == 1


def on_a_terminal(slurm, srun, typed=""):
    Path("typed").write_text(typed)
    script = 'exec script --quiet --return --command "$0" /dev/null < typed'
    done = slurm.run("sh", "-c", script, shlex.join(["srun", "--pty", *srun]))
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("flags", [["--ntasks=1"], ["--ntasks=2", CONNECTED], TWO], ids=" ".join)
def test_commands_run_in_an_interactive_shell(slurm, flags):
    alone = shlex.join([sys.executable, "-m", "ptsolve", *SMALL, "-o", "a.h5"])
    two = shlex.join([str(LAUNCH / "ptsolve"), "-n", "2", *SMALL, "-o", "b.h5"])
    on_a_terminal(slurm, [*flags, "bash", "--norc"], f"{alone} && {two}; exit\n")
    assert [ptsolve.load(name).summary["ranks"] for name in ("a.h5", "b.h5")] == [1, 2]


def test_a_script_on_a_terminal_still_joins_the_other_tasks(slurm):
    solve = shlex.join([sys.executable, "-m", "ptsolve", *SMALL, "-o", "a.h5"])
    on_a_terminal(slurm, ["--ntasks=2", CONNECTED, "bash", "-c", f"{solve}; exit"])
    assert ptsolve.load("a.h5").summary["ranks"] == 2


def test_set_up_inside_a_step_keeps_the_working_petsc(slurm, tmp_path):
    fresh = {"PTSOLVE_VENV": str(tmp_path / "venv"), "PTSOLVE_PYTHON": sys.executable, "PTSOLVE_PETSC": "existing"}
    assert "CHOLMOD" in slurm.call("srun", LAUNCH / "ptsolve", "--version", **fresh)
    assert Path("venv/ptsolve-mpiexec").exists()


def test_a_step_that_cannot_connect_its_tasks_names_the_remedy_once(slurm):
    done = slurm.run("srun", *TWO, "--mpi=none", LAUNCH / "ptsolve", *SMALL)
    assert done.returncode == 1 and done.stderr.count("ptsolve: error") == 1
    assert "--mpi=pmix" in done.stderr and "OPAL" not in done.stderr


def test_each_task_exports_its_own_file(slurm):
    ptsolve.solve(ptsolve.Problem.read("annulus", {"discretization.level": 2}), output="a.h5")
    slurm.call("srun", *TWO, "bash", "-c", 'exec "$0" export a.h5 -o $SLURM_PROCID.vtkhdf', LAUNCH / "ptsolve")
    assert sorted(path.name for path in Path().glob("*.vtkhdf")) == ["0.vtkhdf", "1.vtkhdf"]
