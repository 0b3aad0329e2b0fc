"""Full disks, signals, checkpoints and runs that do not converge."""

import fcntl
import json
from pathlib import Path

import pytest
from support import ranks
from support.faults import SMALL, sabotaged
from support.grids import EACH_CHUNK, POINTS, ROUTES, solving, was_written_by_all

import ptsolve

KKT = [*SMALL, "--set", "solver.formulation=3x3", "--set", "observation.target=t*x", "--json"]
APPLY, WRITE = "ptsolve.solvers.kkt:SaddlePoint.apply", "ptsolve.results.hdf5:_write_dataset"
POLL = "ptsolve.run.checkpoint:Checkpoints.poll"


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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.fixture(scope="module")
def serial(mask_problem, tmp_path_factory):
    path = tmp_path_factory.mktemp("serial") / "out.h5"
    return ptsolve.solve(mask_problem, output=path), path.read_bytes()


@pytest.mark.slow
def test_a_full_disk_on_a_grid_gives_all_ranks_the_error_and_keeps_the_earlier_result(mask_problem, serial):
    Path("out.h5").write_bytes(serial[1])
    program = """
        import errno, json, os, resource, sys, ptsolve
        from unittest import mock
        from mpi4py import MPI
        from support.grids import ROUTES

        def outcome(culprit, fault):
            late = OSError(errno.ENOSPC, "no room")  # as NFS reports it
            fsync = mock.Mock(side_effect=late) if (rank, "fsync") == (culprit, fault) else os.fsync
            if rank == culprit and fault != "fsync":
                resource.setrlimit(resource.RLIMIT_FSIZE, (fault, -1))
            try:
                with mock.patch("os.fsync", fsync):
                    result.save("out.h5")
            except ptsolve.errors.PtsolveError as error:
                return str(error)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))

        result, rank = ptsolve.solve(ptsolve.Problem.read(sys.argv[1], {"solver.space_ranks": 2})), MPI.COMM_WORLD.rank
        exec(ROUTES["rank 0"])
        outcomes = [outcome(0, 100), outcome(0, 20_000), outcome(0, "fsync")]
        exec(ROUTES["all ranks"])
        outcomes += [outcome(0, 100), outcome(1, 2**20), outcome(3, "fsync")]
        if everyones := MPI.COMM_WORLD.gather(outcomes):
            print(json.dumps(everyones))
    """
    first, *others = json.loads(ranks.succeeded(ranks.python(4, program, mask_problem)).stdout)
    assert others == [first] * 3 and all(message.startswith("cannot write out.h5") for message in first)
    assert "only for rank 1" in first[4] and "no room" in first[5] and "only for rank 3" in first[5]
    assert files() == ["out.h5"] and Path("out.h5").read_bytes() == serial[1]


@pytest.mark.parametrize(("route", "rank"), [("rank 0", 0), ("all ranks", 3)])
@pytest.mark.slow
def test_sigkill_while_a_grid_writes_keeps_the_earlier_result(route, rank, mask_problem, serial):
    Path("out.h5").write_bytes(serial[1])
    fault = EACH_CHUNK[route], f"rank == {rank} and calls == 3", "os.kill(os.getpid(), 9)"
    assert sabotaged(4, *fault, *solving(mask_problem), first=ROUTES[route]).returncode != 0
    assert Path("out.h5").read_bytes() == serial[1] and files()[0].endswith(".partial")


@pytest.mark.parametrize(("route", "count", "space_ranks"), [("rank 0", 2, 1), ("all ranks", 3, 3)])
@pytest.mark.slow
def test_a_checkpoint_resumes_on_another_grid(route, count, space_ranks, mask_problem, serial):
    fault = POLL, "rank == 3 and calls == 6", "os.kill(os.getpid(), 15)"
    done = sabotaged(4, *fault, *solving(mask_problem), first=ROUTES[route])
    assert done.returncode == 143 and done.stderr.count("stopped by SIGTERM") == 1
    assert files() == ["out.h5.checkpoint"] and was_written_by_all(files()[0]) == (route == "all ranks")
    saved = ptsolve.load("out.h5.checkpoint").residuals

    resumed = ranks.succeeded(ranks.ptsolve(count, *solving(mask_problem, space_ranks)))
    assert f"resuming from out.h5.checkpoint after iteration {len(saved) - 1}" in resumed.stderr
    result = ptsolve.load("out.h5")
    assert files() == ["out.h5"] and result.residuals[len(saved)] < 2 * saved[-1] < 1e-2
    assert result.state(30, POINTS) == pytest.approx(serial[0].state(30, POINTS), rel=1e-7)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.slow
def test_a_grid_saves_on_sigusr1_and_never_replaces_a_result_by_an_iterate(route, mask_problem, serial):
    Path("out.h5").write_bytes(serial[1])
    fault = POLL, "rank == 1 and calls == 1", "os.kill(os.getpid(), signal.SIGUSR1)"
    done = sabotaged(4, *fault, *solving(mask_problem), "--set", "solver.max_iterations=2", first=ROUTES[route])
    assert done.returncode == 3 and done.stderr.count("checkpoint after iteration") == 1
    assert files() == ["out.h5", "out.unconverged.h5"] and Path("out.h5").read_bytes() == serial[1]
    assert ptsolve.load("out.unconverged.h5").summary["iterations"] == 2
