"""Runs the command line with a fault planted in one of its functions."""

from support import ranks

SMALL = ["solve", "annulus", "--set", "discretization.level=3", "-o", "out.h5"]

PROGRAM = """
    import importlib, os, signal, sys
    from ptsolve.cli.main import main
    from mpi4py import MPI

    first, place, when, action, *arguments = sys.argv[1:]
    exec(first)
    module, _, path = place.partition(":")
    owner, _, name = path.rpartition(".")
    owner = getattr(importlib.import_module(module), owner) if owner else importlib.import_module(module)
    original, rank, calls = getattr(owner, name), MPI.COMM_WORLD.rank, 0

    def faulty(*args, **keywords):
        global calls
        calls += 1
        if eval(when):
            exec(action)
        return original(*args, **keywords)

    setattr(owner, name, faulty)
    sys.exit(main(arguments))
"""


def sabotaged(count, place, when, action, *arguments, first=""):
    """Before each call of `place` ("module:Class.method"), run `action` if `when`, given `rank` and `calls`.

    The Python in `first` runs before the command.
    """
    return ranks.python(count, PROGRAM, first, place, when, action, *arguments, OMP_NUM_THREADS="1")
