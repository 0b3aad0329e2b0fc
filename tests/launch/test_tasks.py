"""Commands that need no MPI, in a process that a launcher has given a rank."""

from pathlib import Path

import pytest
from support import ranks
from support.problems import example

import ptsolve

EXPORT = ["export", "a.h5", "-o", "a.vtkhdf"]
LATER_TASKS = [{"SLURM_PROCID": "1"}, {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2", "PMIX_RANK": "1"}]


@pytest.fixture
def result():
    ptsolve.solve(example("annulus", discretization__level=2), output="a.h5")


@pytest.mark.parametrize("task", LATER_TASKS)
def test_a_later_task_exports_and_checks(task, result):
    ranks.succeeded(ranks.ptsolve(None, *EXPORT, **task))
    assert Path("a.vtkhdf").exists()
    done = ranks.ptsolve(None, "check", "absent.toml", **task)
    assert done.returncode == 2 and "absent.toml" in done.stderr


def test_a_lone_later_task_solves_and_reports():
    assert "converged" in ranks.succeeded(ranks.ptsolve(None, "solve", "annulus", "--json", SLURM_PROCID="1")).stdout


def test_under_mpiexec_the_other_ranks_say_that_they_skipped(result):
    done = ranks.succeeded(ranks.ptsolve(2, *EXPORT))
    assert Path("a.vtkhdf").exists() and done.stderr.count("rank 1 skipped `export`") == 1
