"""Full disks, signals, checkpoints and runs that do not converge."""

import fcntl
import json
from pathlib import Path

import pytest
from support import ranks
from support.faults import SMALL, sabotaged

import ptsolve

KKT = [*SMALL, "--set", "solver.formulation=3x3", "--set", "observation.target=t*x", "--json"]
APPLY, WRITE = "ptsolve.solvers.kkt:SaddlePoint.apply", "ptsolve.results.hdf5:_write_dataset"


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "out.h5"
    return ranks.summary(1, *KKT[:-1], "-o", path), path.read_bytes()


@pytest.mark.parametrize("limit", [100, 9000])
def test_a_full_disk_keeps_the_earlier_result(limit, clean):
    Path("out.h5").write_bytes(clean[1])
    action = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, -1))"
    done = sabotaged(2, WRITE, "calls == 1", action, *SMALL)
    assert done.returncode == 1 and done.stderr.count("ptsolve: error: cannot write out.h5") == 1
    assert "Traceback" not in done.stderr and files() == ["out.h5"] and Path("out.h5").read_bytes() == clean[1]


def test_sigkill_while_writing_keeps_the_earlier_result(clean):
    Path("out.h5").write_bytes(clean[1])
    assert sabotaged(2, WRITE, "calls == 9", "os.kill(os.getpid(), 9)", *SMALL).returncode != 0
    assert Path("out.h5").read_bytes() == clean[1]


def test_sigterm_while_writing_lets_the_file_be_finished():
    assert sabotaged(None, WRITE, "calls == 3", "os.kill(os.getpid(), 15)", *SMALL).returncode == -15
    assert files() == ["out.h5"] and ptsolve.load("out.h5").summary["converged"]


def test_sigterm_leaves_a_checkpoint_that_resumes_on_other_ranks(clean):
    done = sabotaged(2, APPLY, "rank == 1 and calls == 16", "os.kill(os.getpid(), 15)", *KKT)
    assert done.returncode == 143 and done.stderr.count("stopped by SIGTERM") == 1
    assert files() == ["out.h5.checkpoint"] and ptsolve.load("out.h5.checkpoint").summary["converged"] is False

    refused = ranks.ptsolve(1, *KKT, "--set", "objective.alpha=0.1")
    assert refused.returncode == 2 and "belongs to a different problem" in refused.stderr

    resumed = ranks.succeeded(ranks.ptsolve(3, *KKT))
    assert "resuming from out.h5.checkpoint after iteration 16" in resumed.stderr and files() == ["out.h5"]
    summary = json.loads(resumed.stdout)
    assert summary["objective"] == pytest.approx(clean[0]["objective"], rel=1e-9)
    assert summary["iterations"] - 16 < clean[0]["iterations"]


def test_sigusr1_saves_and_goes_on(clean):
    done = sabotaged(2, APPLY, "rank == 1 and calls == 4", "os.kill(os.getpid(), signal.SIGUSR1)", *KKT)
    assert done.stderr.count("checkpoint after iteration") == 1 and files() == ["out.h5"]
    assert json.loads(ranks.succeeded(done).stdout)["iterations"] == clean[0]["iterations"]


def test_periodic_checkpoints_survive_sigkill_and_fresh_ignores_them():
    sabotaged(2, APPLY, "calls == 6", "os.kill(os.getpid(), 9)", *KKT, "--set", "solver.checkpoint_seconds=0")
    assert ptsolve.load("out.h5.checkpoint").summary["iterations"] == 5
    done = ranks.succeeded(ranks.ptsolve(1, *SMALL, "--fresh"))
    assert "resuming" not in done.stderr and files() == ["out.h5"]


def test_no_convergence_keeps_the_iterate_but_never_replaces_a_result(clean):
    short = [*KKT, "--set", "solver.max_iterations=2"]
    done = ranks.ptsolve(2, *short)
    assert done.returncode == 3 and done.stderr.count("solver.max_iterations") == 1
    assert json.loads(done.stdout)["converged"] is False and ptsolve.load("out.h5").summary["converged"] is False
    Path("out.h5").write_bytes(clean[1])
    assert ranks.ptsolve(2, *short).returncode == 3
    assert Path("out.h5").read_bytes() == clean[1] and ptsolve.load("out.unconverged.h5").summary["iterations"] == 2


def test_files_are_written_and_read_without_locks(clean):
    Path("out.h5").write_bytes(clean[1])
    with open("out.h5") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert ptsolve.load("out.h5").summary["converged"]
        ranks.succeeded(ranks.ptsolve(2, *SMALL, HDF5_USE_FILE_LOCKING="TRUE"))
