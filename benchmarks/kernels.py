"""The machine's limits and each kernel's share of them, per rank with all ranks at work, on `annulus`.

A kernel's limit is the longer of two times: its least memory traffic at the measured bandwidth, and its
least flops at the measured GEMM rate.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks import harness
from ptsolve import Problem
from ptsolve.parallel.ranks import Ranks
from ptsolve.run.job import Job
from ptsolve.run.launch import job_on
from ptsolve.solvers.blocks.polynomial import ROWS_AT_ONCE
from ptsolve.spaces.model import Model
from ptsolve.spaces.strong.laplacian import Laplacian
from ptsolve.sparse import Sparse

BALL = 124  # voxels across


def least_work(model: Model, rows: float, ranks: int) -> dict[str, tuple[float, float]]:
    """Flops and bytes per rank, for 2D and `rows` frequencies. A flop in single precision counts half."""
    space, p = harness.strong_space(model).grid, model.time.basis.degree
    unknowns, band, points = rows * space.free_size, (2 * p + 1) ** 2, float(np.prod(space.gauss_shape))
    return {
        "operator": (4 * band * unknowns, 8 * (2 * unknowns + 2 * band * space.free_size)),
        "block solve": ((2 * space.free_shape[1] + 4 * p + 1) * unknowns, 8 * 2 * unknowns),
        "transposition": (2 * model.frequencies * unknowns, 8 * 6 * unknowns),
        "sweep": (2 * rows * 2 * 6 * (2 * p + 4) * points, 8 * (2 * unknowns + 6 * points)),
        "assembly": (21 * 2 * (p + 1) ** 2 * points / ranks, 8 * (6 * points + 3 * band * space.free_size)),
    }


def polynomial_step() -> tuple[Callable[[], object], tuple[float, float]]:
    """One step of the recurrence on a ball of a million voxels, and its least flops and bytes."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (BALL, BALL))
    inside = np.flatnonzero(((np.indices((BALL,) * 3) - (BALL - 1) / 2) ** 2).sum(axis=0) < BALL**2 / 4)
    A = Sparse(sp.csr_array(sp.kronsum(sp.kronsum(line, line), line))[inside][:, inside])
    X, Y, R = np.random.default_rng(0).random((3, ROWS_AT_ONCE, len(inside)))
    work = ROWS_AT_ONCE * 2 * A.matrix.nnz + 7 * X.size, 12 * A.matrix.nnz + 4 * X.nbytes
    return lambda: A.step(X, Y, R, (0.1, 0.5, -0.5, 0.1)), work


def measure(level: int, job: Job) -> dict[str, Any]:
    from ptsolve.solvers.condensed import Condensed
    from ptsolve.solvers.setup import build_parts

    comm, ranks = job.comm, Ranks(job.comm)

    def seconds(function: Callable[[], object]) -> float:
        comm.Barrier()
        return ranks.largest(harness.best_seconds(function))

    a, b, square = np.ones(2**24), np.ones(2**24), np.random.default_rng(0).random((1500, 1500))
    bandwidth = 3 * a.nbytes / seconds(lambda: np.add(a, b, out=a))
    gemm = 2 * len(square) ** 3 / seconds(lambda: square @ square)
    problem = Problem.read("annulus", {"discretization.level": level})
    d = job.discretise(problem)

    def assemble() -> object:
        laplacian = Laplacian(harness.strong_space(d.model).grid, ranks)
        return laplacian.M, laplacian.K, laplacian.B

    with ExitStack() as stack:
        parts, _ = build_parts(d.equation, d.observed, None, 1e-3, problem.solver, 0, stack, lambda *_: None)
        system = Condensed(parts, d.lifting, negligible=1e-7)
        x, out = np.random.default_rng(0).random((2, system.size))
        Y = parts.frequencies.add_to_state(system.state_part(x), d.lifting.copy())
        step, step_work = polynomial_step()
        measured = {
            "polynomial step": seconds(step),
            "operator": seconds(lambda: system.apply(x, out)),
            "block solve": seconds(lambda: system.precondition(x, out)),
            "transposition": seconds(lambda: parts.frequencies.from_loads(Y, system.state_part(out))),
            "sweep": seconds(lambda: d.equation.gradient(Y)),
            "assembly": seconds(assemble),
        }
    rows = ranks.largest(parts.frequencies.rows.count)
    limits = {
        name: max(flops / gemm, size / bandwidth)
        for name, (flops, size) in (least_work(d.model, rows, comm.size) | {"polynomial step": step_work}).items()
    }
    return {"bandwidth": bandwidth, "gemm": gemm, "seconds": measured, "limits": limits}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=7)
    arguments = parser.parse_args()
    with job_on(None, False) as job:
        found = measure(arguments.level, job)
        if job.comm.rank > 0:
            return
    rows = [
        [name, f"{1e3 * found['seconds'][name]:.1f}", f"{1e3 * limit:.1f}", f"{limit / found['seconds'][name]:.0%}"]
        for name, limit in found["limits"].items()
    ]
    machine = f"Per rank: {found['bandwidth'] / 1e9:.1f} GB/s and {found['gemm'] / 1e9:.0f} Gflop/s\n\n"
    print(machine + harness.table(["kernel", "ms", "limit, ms", "share"], rows))


if __name__ == "__main__":
    main()
