"""Failures injected on real ranks: the job ends, with the right status, one message and the old file."""

import json
import sys
from pathlib import Path

import pytest
from support import ranks
from support.faults import SMALL, sabotaged
from support.grids import EACH_CHUNK, ROUTES, solving

PHASES = {
    "input": "ptsolve.problem.problem:Problem._build",
    "assembly": "ptsolve.spaces.strong.laplacian:Laplacian.__init__",
    "preconditioner": "ptsolve.solvers.blocks.cholesky:Cholesky.__init__",
    "iteration": "ptsolve.solvers.condensed:Condensed.apply",
    "output": "ptsolve.run.layout:Layout.collect",
}


@pytest.fixture
def earlier():
    Path("out.h5").write_bytes(b"an earlier result")
    yield
    assert Path("out.h5").read_bytes() == b"an earlier result"


@pytest.mark.parametrize(("phase", "rank"), [(phase, k % 2) for k, phase in enumerate(PHASES)])
@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all(phase, rank, earlier):
    done = sabotaged(2, PHASES[phase], f"rank == {rank}", "raise RuntimeError('boom')", *SMALL)
    assert done.returncode == 1
    assert done.stderr.count("ptsolve: error") == 1 and f"rank {rank}: " in done.stderr and "boom" in done.stderr


@pytest.mark.parametrize("who", ["rank > 0", "True"])
@pytest.mark.slow
def test_several_failing_ranks_give_one_message(who, earlier):
    done = sabotaged(3, PHASES["iteration"], who, "__import__('numpy').empty(2**50)", *SMALL)
    assert done.returncode == 1 and done.stderr.count("ptsolve: error") == 1
    assert "out of memory" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("phase", ["assembly", "iteration", "output"])
@pytest.mark.slow
def test_a_killed_rank_ends_all(phase, earlier):
    assert sabotaged(2, PHASES[phase], "rank == 1", "os.kill(os.getpid(), 9)", *SMALL).returncode != 0


def test_nan_that_only_one_rank_meets_is_bad_input(earlier):
    target = "observation.target=where(t > 0.98 & x > 1.9, log(-t), 0)"
    done = ranks.ptsolve(3, *SMALL, "--set", target)
    assert done.returncode == 2 and done.stderr.count("observation.target: gives NaN") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("place", "rank", "route"),
    [
        (PHASES["input"], 3, "rank 0"),  # a node's last rank builds a problem with images
        ("ptsolve.spaces.voxels.diffusion:stiffness", 1, "rank 0"),
        ("ptsolve.run.solve:build_parts", 2, "rank 0"),
        (PHASES["output"], 3, "rank 0"),
        (EACH_CHUNK["all ranks"], 1, "all ranks"),
    ],
)
@pytest.mark.slow
def test_an_exception_on_one_rank_of_a_grid_ends_all(place, rank, route, mask_problem, earlier):
    fault = place, f"rank == {rank}", "raise RuntimeError('boom')"
    done = sabotaged(4, *fault, *solving(mask_problem), first=ROUTES[route])
    assert done.returncode == 1
    assert done.stderr.count("ptsolve: error") == 1 and f"rank {rank}: " in done.stderr and "boom" in done.stderr


@pytest.mark.slow
def test_a_rank_that_fails_alone_does_not_wait_to_free_the_factors_that_it_shares(mask_problem, earlier):
    fault = PHASES["iteration"], "rank == 3", "raise RuntimeError('boom')"
    done = sabotaged(4, *fault, *solving(mask_problem), "--set", "solver.blocks=cholesky")
    assert done.returncode == 1 and "MUMPS" in done.stderr
    assert done.stderr.count("ptsolve: error") == 1 and "rank 3: " in done.stderr and "boom" in done.stderr


def test_a_killed_rank_of_a_grid_ends_all(mask_problem, earlier):
    done = sabotaged(4, PHASES["iteration"], "rank == 3", "os.kill(os.getpid(), 9)", *solving(mask_problem))
    assert done.returncode != 0 and "2 in time x 2 in space" in done.stderr


def test_nan_that_only_one_share_of_space_meets_is_bad_input(mask_problem, earlier):
    done = ranks.ptsolve(4, *solving(mask_problem), "--set", "boundary.value=where(x > 7, log(-x), 0)")
    assert done.returncode == 2 and done.stderr.count("boundary.value: gives NaN") == 1
    assert "only for rank" in done.stderr and "Traceback" not in done.stderr


def test_a_mismatched_launcher_is_detected(earlier):
    """Under a foreign mpiexec, a process sees that launcher's variables and a world of one."""
    done = ranks.ptsolve(None, *SMALL, MV2_COMM_WORLD_SIZE="4", MV2_COMM_WORLD_RANK="0")
    assert done.returncode == 1 and "does not match the MPI library" in done.stderr


@pytest.mark.parametrize("formulation", ["condensed", "3x3"])
@pytest.mark.slow
def test_more_ranks_than_frequencies(formulation):
    arguments = [
        "solve",
        "annulus",
        "--set",
        "discretization.level=1",
        "--set",
        f"solver.formulation={formulation}",
    ]
    many = ranks.summary(6, *arguments, "-o", "out.h5", "--set", "solver.blocks=diagonalization")
    assert "6 ranks for 3 frequencies" in many["warnings"][0]
    assert many["objective"] == pytest.approx(ranks.summary(None, *arguments)["objective"], rel=1e-6)


def test_subcommunicators_neither_wait_for_each_other_nor_disturb_the_world():
    program = """
        import ptsolve
        from mpi4py import MPI
        from support.problems import tables

        world, problem = MPI.COMM_WORLD, tables(observation__target="t*x", solver__rtol=1e-10)
        part = world.Split(world.rank == 0)
        first = ptsolve.solve(problem, comm=part) if world.rank > 0 else None
        second = ptsolve.solve(problem)
        assert second.summary["ranks"] == 3
        expected = second.state(0.5, [[0.3, 0.3]])
        assert first is None or (first.summary["ranks"] == 2 and abs(first.state(0.5, [[0.3, 0.3]]) - expected) < 1e-9)
        try:
            ptsolve.solve(tables(equation__source=lambda t, x: 1 / (world.rank != 1) + x))
        except ptsolve.InputError as error:
            print("caught" if "equation.source" in str(error) else error)
    """
    assert ranks.succeeded(ranks.python(3, program)).stdout.count("caught") == 3


@pytest.mark.slow
def test_hundreds_of_solves_do_not_leak():
    program = """
        import gc, json, os, ptsolve
        from mpi4py import MPI
        from support.problems import tables

        def usage():
            gc.collect()
            spare = MPI.COMM_WORLD.Dup()
            handle = spare.py2f()
            spare.Free()
            return int(open("/proc/self/statm").read().split()[1]) * 4096, len(os.listdir("/proc/self/fd")), handle

        blocks = ["cholesky", "multigrid", "diagonalization"]
        for k in range(240):
            ptsolve.solve(tables(observation__target="t*x", solver__blocks=blocks[k % 3]), output="out.h5")
            if k == 59:
                before = usage()
        growth = [b - a for a, b in zip(before, usage())]
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(growth))
    """
    memory, files, communicators = json.loads(ranks.succeeded(ranks.python(2, program)).stdout)
    assert memory < 3e6 and files == 0 and abs(communicators) < 10


@pytest.mark.parametrize(
    ("before", "raised"),
    [
        ("ptsolve.solve(tables())\nif rank == 1: 1 / 0", "ZeroDivisionError"),
        ("ptsolve.Problem(tables(equation__kappa=-1 if rank == 1 else 1))", "equation.kappa"),
        ("if rank == 0: open('absent')", "FileNotFoundError"),
    ],
    ids=["between solves", "in Problem", "on the first rank"],
)
@pytest.mark.parametrize(
    "find_rank",
    ["from mpi4py import MPI; rank = MPI.COMM_WORLD.rank", "rank = ptsolve.parallel.launcher.rank()"],
    ids=["MPI started", "MPI not started"],
)
@pytest.mark.slow
def test_a_script_that_raises_on_one_rank_ends_with_the_traceback(find_rank, before, raised):
    lines = ["import ptsolve", "from support.problems import tables", find_rank, before, "ptsolve.solve(tables())"]
    done = ranks.wait(ranks.start([*ranks.mpiexec(2), sys.executable, "-c", "\n".join(lines)]), timeout=40)
    assert done.returncode != 0 and done.stderr.count("Traceback") == 1 and raised in done.stderr


def test_an_uncaught_exception_without_mpi_is_left_to_python():
    program = """
        import atexit, sys
        sys.excepthook = lambda *_: print("the user's hook")
        import ptsolve
        atexit.register(lambda: print("mpi4py" in sys.modules))
        1 / 0
    """
    done = ranks.python(None, program)
    assert (done.returncode, done.stdout, done.stderr) == (1, "the user's hook\nFalse\n", "")
