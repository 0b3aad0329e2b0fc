"""Counts what the busiest rank sends in one iteration, and prints it as JSON. Run it under MPI.

Counts do not depend on timing, so more ranks than cores is fine here.
"""

from __future__ import annotations

import json
import sys
from collections import Counter
from typing import Any

import numpy as np
from mpi4py import MPI

import ptsolve

FIGURES = ("messages", "message_bytes", "reductions", "reduction_bytes")
sent: Counter[str] = Counter()


class Counting(MPI.Intracomm):
    """Its duplicates count too. An all-to-all is one message to each rank that gets data."""

    def Isend(self, buffer: Any, *rest: Any) -> MPI.Request:  # type: ignore[override]
        sent.update(messages=1, message_bytes=buffer.nbytes)
        return super().Isend(buffer, *rest)

    def Alltoallv(self, send: Any, receive: Any) -> None:  # type: ignore[override]
        counts = np.delete(send[1], self.rank)
        sent.update(messages=int(np.count_nonzero(counts)), message_bytes=8 * int(counts.sum()))
        super().Alltoallv(send, receive)

    def Allreduce(self, send: Any, receive: Any, *rest: Any) -> None:  # type: ignore[override]
        sent.update(reductions=1, reduction_bytes=receive.nbytes)
        super().Allreduce(send, receive, *rest)

    def Reduce_scatter(self, send: Any, *rest: Any) -> None:  # type: ignore[override]
        sent.update(reductions=1, reduction_bytes=send.nbytes)
        super().Reduce_scatter(send, *rest)


def total(problem: ptsolve.Problem, iterations: int) -> Counter[str]:
    """All traffic of a solve that is cut off. PETSc's log has the inner products of MINRES."""
    from petsc4py import PETSc

    def inner_products() -> int:
        return int(PETSc.Log.Event("KSPSolve").getPerfInfo()["numReductions"])

    sent.clear()
    before = inner_products()
    try:
        ptsolve.solve(problem.replace({"solver.max_iterations": iterations}), Counting(MPI.COMM_WORLD))
    except ptsolve.NotConvergedError:
        products = inner_products() - before
        return sent + Counter(reductions=products, reduction_bytes=8 * products)
    raise SystemExit("the solve ended before it could be cut off")


def main() -> None:
    from petsc4py import PETSc

    PETSc.Log.begin()
    counts, comm = {}, MPI.COMM_WORLD
    for formulation in ("condensed", "3x3"):
        changes = {"discretization.level": int(sys.argv[1]), "solver.formulation": formulation}
        problem = ptsolve.Problem.read(
            "annulus", changes | {"solver.blocks": "diagonalization", "observation.target": 0}
        )
        total(problem, 1)  # lets PETSc register its events
        one, two = total(problem, 1), total(problem, 2)
        counts[formulation] = {name: comm.allreduce(two[name] - one[name], MPI.MAX) for name in FIGURES}
    if comm.rank == 0:
        print(json.dumps(counts))


if __name__ == "__main__":
    main()
