"""Ranks that see different copies of an input refuse to solve, and say who has which."""

import json
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from support import ranks

from ptsolve.parallel.places import places

HOST = socket.gethostname()
PROBLEM = """
[geometry]
size = [1.0, 1.0]
[equation]
kappa = 0.1
[objective]
alpha = 1e-3
[observation]
images = "scans.npy"
mask = "mask.npy"
instants = "times.csv"
[discretization]
level = 2
[solver]
rtol = 1e-6
"""
SCANS = np.random.default_rng(0).random((2, 8, 8))


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


CHANGES = {
    "image": lambda folder: np.save(folder / "scans.npy", SCANS[::-1]),
    "mask": lambda folder: np.save(folder / "mask.npy", np.tri(8)),
    "times": lambda folder: replace(folder / "times.csv", "0.5", "0.25"),
    "geometry": lambda folder: replace(folder / "problem.toml", "[1.0, 1.0]", "[1.0, 2.0]"),
    "equation": lambda folder: replace(folder / "problem.toml", "kappa = 0.1", "kappa = 0.2"),
    "solver": lambda folder: replace(folder / "problem.toml", "1e-6", "1e-8"),
}


def two_copies(parent):
    """The folders 0 and 1, each with the same problem."""
    (first := Path(parent, "0")).mkdir(parents=True)
    (first / "problem.toml").write_text(PROBLEM)
    (first / "times.csv").write_text("time\n0.5\n1\n")
    np.save(first / "scans.npy", SCANS)
    np.save(first / "mask.npy", np.ones((8, 8)))
    return first, shutil.copytree(first, Path(parent, "1"))


def test_any_input_that_differs_raises_on_all_ranks_and_equal_copies_solve():
    two_copies("equal")
    for name, change in CHANGES.items():
        change(two_copies(name)[1])
    program = """
        import json, sys, ptsolve
        from mpi4py import MPI

        def outcome(name):
            try:
                return ptsolve.solve(f"{name}/{MPI.COMM_WORLD.rank}/problem.toml").summary["converged"]
            except ptsolve.InputError as error:
                return str(error)

        if outcomes := MPI.COMM_WORLD.gather({name: outcome(name) for name in sys.argv[1:]}):
            print(json.dumps(outcomes))
    """
    first, second = json.loads(ranks.succeeded(ranks.python(2, program, "equal", *CHANGES)).stdout)
    assert first == second and first["equal"] is True
    for name in CHANGES:
        assert f"one version for rank 0 on {HOST}, another for rank 1 on {HOST}" in first[name], name


def in_own_folders(*arguments):
    program = """
        import os, sys
        from mpi4py import MPI
        from ptsolve.cli.main import main
        os.chdir(str(MPI.COMM_WORLD.rank))
        sys.exit(main())
    """
    return ranks.python(2, program, *arguments)


@pytest.mark.parametrize(
    "words", [["solve"], ["fit", "--parameter", "kappa"], ["sweep", "--over", "objective.alpha=1"]]
)
def test_every_parallel_command_compares(words):
    CHANGES["image"](two_copies(".")[1])
    done = in_own_folders(words[0], "problem.toml", *words[1:])
    assert done.returncode == 2 and done.stderr.count("the ranks disagree") == 1, done.stderr


def test_an_input_that_one_rank_lacks_names_the_rank_and_host():
    (two_copies(".")[1] / "scans.npy").unlink()
    done = in_own_folders("solve", "problem.toml")
    assert done.returncode == 2 and "scans.npy" in done.stderr and f"only for rank 1 on {HOST}" in done.stderr


def test_a_callable_is_the_same_on_all_ranks_if_its_values_are():
    program = """
        import ptsolve
        from mpi4py import MPI
        from support.problems import tables

        assert ptsolve.solve(tables(observation__target=lambda t, x, y: t * x)).summary["converged"]
        try:
            ptsolve.solve(tables(observation__target=lambda t, x, y: t * x + MPI.COMM_WORLD.rank))
        except ptsolve.InputError as error:
            print(error)
    """
    assert ranks.succeeded(ranks.python(2, program)).stdout.count("the ranks disagree") == 2


def test_many_ranks_and_hosts_are_named_briefly():
    hosts = [f"n{rank // 16}" for rank in range(1024)]
    assert places([0, 1, 2, 5, 16], hosts) == "ranks 0-2, 5 on n0 and rank 16 on n1"
    assert places(range(0, 16, 2), hosts) == "ranks 0, 2, 4, 6, … on n0"
    assert places(range(1024), hosts).endswith("ranks 32-47 on n2 and ranks on 61 more hosts")
