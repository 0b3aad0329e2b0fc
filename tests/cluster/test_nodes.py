"""Ranks on three nodes that talk over TCP, each with a disk of its own."""

import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support import grids, jobs, namespaces, ranks
from support.nodes import HOSTS

import ptsolve

pytestmark = pytest.mark.slow

PROBLEM = """
[geometry]
size = [1.0, 1.0]
[equation]
kappa = 0.1
[objective]
alpha = 1e-3
[observation]
images = "scans.npy"
instants = [0.5, 1.0]
[discretization]
level = 2
"""
SCANS = np.random.default_rng(0).random((2, 8, 8))


@pytest.fixture
def problem(nodes):
    """The path of a problem of which each node has a copy."""
    for host in HOSTS:
        (nodes.disk(host) / "problem.toml").write_text(PROBLEM)
        np.save(nodes.disk(host) / "scans.npy", SCANS)
    return nodes.local / "problem.toml"


def refusal(done):
    assert done.returncode == 2 and done.stderr.count("ptsolve: error") == 1, done.stderr
    assert not Path("a.h5").exists()
    return done.stderr


def test_equal_copies_give_the_serial_result(nodes, problem):
    ranks.succeeded(nodes.ptsolve("solve", problem, "-o", "a.h5"))
    summary, serial = ptsolve.load("a.h5").summary, ptsolve.solve(nodes.disk("pt1") / "problem.toml").summary
    assert summary["ranks"] == 3 and summary["objective"] == pytest.approx(serial["objective"], rel=1e-6)


def test_space_is_divided_across_the_nodes_which_write_together_where_they_can(nodes, mask_problem):
    program = f"""if True:
        import sys, ptsolve
        {grids.ROUTES["all ranks"]}
        result = ptsolve.solve(ptsolve.Problem.read(sys.argv[1], {{"solver.space_ranks": 2}}), output="a.h5")
        result.save(sys.argv[2])
    """
    hosts = ["pt1", "pt2", "pt3", "pt1"]
    ranks.succeeded(ranks.wait(nodes.launch("python", "-c", program, mask_problem, nodes.local / "a.h5", hosts=hosts)))
    expected = ptsolve.solve(mask_problem).state(30, grids.POINTS)
    for path, is_shared in (Path("a.h5"), True), (nodes.disk("pt1") / "a.h5", False):
        result = ptsolve.load(path)
        assert (result.summary["ranks"], result.summary["space_ranks"]) == (4, 2)
        assert result.state(30, grids.POINTS) == pytest.approx(expected, rel=1e-7)
        assert grids.was_written_by_all(path) == is_shared
    assert [len(os.listdir(nodes.disk(host))) for host in HOSTS] == [1, 0, 0]


def test_a_different_image_on_one_node_is_refused(nodes, problem):
    np.save(nodes.disk("pt3") / "scans.npy", SCANS[::-1])
    message = refusal(nodes.ptsolve("solve", problem, "-o", "a.h5"))
    assert "one version for rank 0 on pt1 and rank 1 on pt2, another for rank 2 on pt3" in message


def test_a_different_problem_file_on_one_node_is_refused(nodes, problem):
    (nodes.disk("pt2") / "problem.toml").write_text(PROBLEM.replace("level = 2", "level = 3"))
    assert "another for rank 1 on pt2" in refusal(nodes.ptsolve("solve", problem, "-o", "a.h5"))


@pytest.mark.parametrize(("name", "rank"), [("scans.npy", 2), ("problem.toml", 0)])
def test_an_input_that_one_node_lacks_names_the_node(nodes, problem, name, rank):
    (nodes.disk(HOSTS[rank]) / name).unlink()
    message = refusal(nodes.ptsolve("solve", problem, "-o", "a.h5"))
    assert name in message and f"only for rank {rank} on {HOSTS[rank]}" in message


def test_a_killed_node_ends_the_job_and_the_other_nodes_resume(nodes):
    job = nodes.launch("ptsolve", *jobs.LONG)
    ranks.wait_until(lambda: jobs.CHECKPOINT.exists() or job.poll() is not None, "a checkpoint")
    namespaces.send(pids := nodes.solver_processes(), signal.SIGSTOP)  # so that the solve cannot finish first
    nodes.kill("pt3")
    namespaces.send(pids, signal.SIGCONT)
    done = ranks.wait(job)
    assert len(pids) == 3 and done.returncode != 0 and "ptsolve: mpiexec lost contact with a node" in done.stderr, (
        done.stderr
    )
    ranks.wait_until(lambda: not nodes.solver_processes(), "the other ranks to end", 30)

    saved = jobs.saved_iterations()
    shutil.copy(jobs.CHECKPOINT, nodes.disk("pt1"))
    message = refusal(nodes.ptsolve(*jobs.LONG, "-o", nodes.local / "a.h5", hosts=HOSTS[:2]))
    assert "a.h5.checkpoint" in message and "only for rank 1 on pt2" in message
    jobs.check_resumed(ranks.succeeded(nodes.ptsolve(*jobs.LONG, hosts=HOSTS[:2])).stderr, saved)


def test_the_pbs_template_uses_the_node_file_and_keeps_its_arguments(nodes, tmp_path):
    Path("qsub").write_text("#!/bin/sh\ncat > submitted\n")
    Path("qsub").chmod(0o755)
    output = 'it\'s $(touch ran), "mine"'
    sweep = ["sweep", "annulus", "--set", "discretization.level = 2", "--over", "objective.alpha=1,2", "-o", output]
    site = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PTSOLVE_VENV": sys.prefix}
    submit = ranks.start([ranks.PROJECT / "launch/pbs.sh", *sweep], **site)
    ranks.succeeded(ranks.wait(submit))
    assert "#PBS -l select=" in Path("submitted").read_text().partition("export")[0]
    ranks.succeeded(ranks.wait(nodes.start(["bash", "submitted"])))
    assert [ptsolve.load(path).summary["ranks"] for path in Path(output).glob("*.h5")] == [3, 3]
    assert not Path("ran").exists()


def test_ranks_land_where_the_node_file_says(nodes):
    program = "from mpi4py import MPI; h = MPI.COMM_WORLD.gather(MPI.Get_processor_name()); h and print(*h)"
    hosts = ["pt1", "pt1", "pt2", "pt3"]
    assert ranks.succeeded(ranks.wait(nodes.launch("python", "-c", program, hosts=hosts))).stdout.split() == hosts
