"""Baseline (c): time steps on ptsolve's voxels, divided among all ranks, with PETSc's conjugate gradients in each."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from benchmarks.baselines.stepping import Stepped, after, iterates
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.parallel.grid import arranged
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.files import override, read_tables
from ptsolve.run.reading import read_together
from ptsolve.spaces.model import discretise
from ptsolve.spaces.protocol import Space
from ptsolve.spaces.voxels.space import VoxelSpace
from ptsolve.splines.basis import subdivide


@dataclass(frozen=True)
class Scheme:
    """A step reduces its residual by `rtol` in the first sweep, and by `later_rtol` in those that correct it."""

    steps: int
    grading: float
    rtol: float
    later_rtol: float

    def times(self, instants: Array) -> Array:
        """About even in t^(1/grading), for the noise in the start. Few steps differ, since that changes the matrix."""
        marks = np.union1d(instants, instants[:-1] + np.diff(instants) / 4)
        warped = marks ** (1 / self.grading)
        numbers = np.searchsorted(subdivide(warped, self.steps), warped)
        return np.interp(np.arange(numbers[-1] + 1), numbers, marks)


class Resolvent:
    """y ↦ (1 + h/2·A)⁻¹y, starting from y plus the change of the call before. It counts its `products` with A.

    The matrix is so near the identity that Jacobi, SOR and ICC all cost more than they save.
    """

    def __init__(self, A: sp.csr_array, ranks: Ranks, rtol: float) -> None:
        comm, index = ranks.communicator(), PETSc.IntType
        rows = A.indptr.astype(index), A.indices.astype(index), A.data
        self._matrix = PETSc.Mat().createAIJ((A.shape, A.shape), csr=rows, comm=comm)
        self._x, self._b = self._matrix.createVecs()
        self.ksp, self._shift, self.products = PETSc.KSP().create(comm), 0.0, 0
        self.ksp.setOperators(self._matrix)
        self.ksp.setType("cg")
        self.ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self.ksp.getPC().setType("none")
        self.ksp.setTolerances(rtol)
        self.ksp.setInitialGuessNonzero(True)
        self.ksp.setOptionsPrefix("step_")
        PETSc.Options().setValue("step_ksp_converged_use_initial_residual_norm", True)
        self.ksp.setFromOptions()

    def __call__(self, h: float, y: Array) -> Array:
        if abs(2 / h - self._shift) > 1e-12 * self._shift:
            self._matrix.shift(2 / h - self._shift)
            self._shift = 2 / h
            self._x.set(0)
        else:
            self._x.axpy(-1 / self._shift, self._b)
        self._x.array += y
        np.multiply(y, self._shift, out=self._b.array)
        self.ksp.solve(self._b, self._x)
        if self.ksp.getConvergedReason() < 0:
            raise SystemExit(f"a time step does not converge: PETSc's reason is {self.ksp.getConvergedReason()}")
        self.products += 1 + self.ksp.getIterationNumber()
        return self._x.array_r


def stepped(problem: Problem, space: Space, ranks: Ranks, scheme: Scheme) -> tuple[Stepped, Resolvent]:
    """For whole scans, the first of which is the start, with a prescribed surface and no source."""
    assert isinstance(space, VoxelSpace)
    instants, n, operator = np.array(problem.instants), space.unknowns, space.operator
    times, start, scans = scheme.times(instants), space.data.start, space.probes(problem, instants)[0].target
    assert start is not None and isinstance(scans, np.ndarray)

    def source(k: int) -> Array:
        surface, loads = np.zeros((1, space.size - n)), np.zeros((1, n))
        for part in space.data.values.values():
            surface[0, part.voxels - n] = -(part.at(times[k]) + part.at(times[k + 1])) / 2
        operator.outer.add_product(surface, loads)
        return loads[0]

    resolvent = Resolvent(operator.inner.rows(), ranks, scheme.rtol)
    return Stepped(
        times,
        start=start[:n],
        source=source,
        resolvent=resolvent,
        square=lambda x: ranks.total(x @ x),
        E=sp.csr_array(sp.eye(len(times)))[np.searchsorted(times, instants[1:])],
        weights=np.ones(len(instants) - 1),
        data=scans[1:, :n],
        alpha=problem.objective.alpha,
    ), resolvent


def loosened(problem: Stepped, resolvent: Resolvent, rtol: float) -> Iterator[Array]:
    """The iterates, with another tolerance after the first."""
    for Y in iterates(problem):
        yield Y
        resolvent.ksp.setTolerances(rtol)


@contextmanager
def divided(source: str, changes: dict[str, Any]) -> Iterator[tuple[Problem, Space, Ranks]]:
    """The problem, read as ptsolve reads it, and this rank's share of its voxels."""
    tables, folder = read_tables(source)
    problem = read_together(lambda: (override(tables, changes), folder), MPI.COMM_WORLD)
    with arranged(MPI.COMM_WORLD, MPI.COMM_WORLD.size) as grid:
        space = discretise(problem, grid).space
        space.assemble()
        yield problem, space, grid.space


def run(source: str, changes: dict[str, Any], given: dict[str, Any], iterations: int, folder: str) -> None:
    """Each rank saves the states of its voxels."""
    with divided(source, changes) as (problem, space, ranks):
        scheme = Scheme(**given)
        system, resolvent = stepped(problem, space, ranks, scheme)
        Y = after(iterations, loosened(system, resolvent, scheme.later_rtol))
        np.save(Path(folder, f"states-{ranks.rank}.npy"), Y)
        if ranks.rank == 0:
            print(json.dumps({"times": system.times.tolist(), "products": resolvent.products}))


if __name__ == "__main__":
    run(*json.loads(sys.argv[1]))
