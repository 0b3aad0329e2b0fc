"""Sparse Cholesky factors through PETSc: CHOLMOD where the build has it, else PETSc's own."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ptsolve.arrays import Array, batches
from ptsolve.errors import NotConvergedError
from ptsolve.solvers.blocks.base import PREFIX, Blocks, Step
from ptsolve.solvers.blocks.dissection import ordering
from ptsolve.solvers.blocks.petsc import block_ksp, has_cholmod, solve_rows
from ptsolve.solvers.krylov import default_options, owned

RIGHT_HAND_SIDES = 32
ZERO_PIVOT = (71, 81)  # PETSC_ERR_MAT_LU_ZRPVT and PETSC_ERR_MAT_CH_ZRPVT


class Cholesky:
    """One factor per run of equal blocks. The grid is ordered once, so no factorisation repeats that."""

    def __init__(self, blocks: Blocks, stack: ExitStack, step: Step) -> None:
        space = blocks.operator.space
        self._order = ordering(space.free_shape, space.degree)
        self._unorder = np.argsort(self._order)
        M, Q, B = (matrix[self._order][:, self._order].sorted_indices() for matrix in blocks.matrices())
        self._solvers: list[tuple[slice, Callable[[Array, Array], None]]] = []
        runs = list(blocks.runs())
        for index, (rows, s, q) in enumerate(runs):
            self._solvers.append((rows, _factorise(s * M + B + q * Q if q else s * M + B, stack)))
            step((index + 1) / len(runs), f"factor {index + 1} of {len(runs)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, RIGHT_HAND_SIDES):
                ordered = R[rows][part].take(self._order, axis=1, mode="wrap")
                solved = np.empty_like(ordered)
                solver(ordered, solved)
                solved.take(self._unorder, axis=1, out=out[rows][part], mode="wrap")


def _factorise(matrix: sp.csr_array, stack: ExitStack) -> Callable[[Array, Array], None]:
    defaults: dict[str, object] = {
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "cholmod" if has_cholmod() else "petsc",
        "pc_factor_mat_ordering_type": "natural",
    }
    with ExitStack() as temporary, default_options(PREFIX, defaults):
        ksp = block_ksp(temporary, matrix)
        ksp.setFromOptions()
        _set_up(ksp)
        pc, options = owned(temporary, ksp.getPC()), PETSc.Options(PREFIX)
        watched = any(options.hasName(name) for name in ("ksp_view", "ksp_monitor", "ksp_converged_reason"))
        if ksp.getType() == "preonly" and pc.getType() == "cholesky" and not watched:
            return partial(_solve_together, owned(stack, pc.getFactorMatrix()))  # the matrix itself can go
        stack.push(temporary.pop_all())
        return partial(solve_rows, ksp)


def _set_up(ksp: PETSc.KSP) -> None:
    """Unless asked, PETSc would keep quiet about a zero pivot and return a broken factor."""
    ksp.setErrorIfNotConverged(ksp.getType() == "preonly")
    try:
        ksp.setUp()
    except PETSc.Error as error:
        if error.ierr not in ZERO_PIVOT:
            raise
        raise NotConvergedError("a frequency block is singular to round-off; try fewer elements") from None


def _solve_together(factor: PETSc.Mat, R: Array, out: Array) -> None:
    """The rows of a C array are the columns of a PETSc dense matrix."""
    with ExitStack() as stack:
        dense = [PETSc.Mat().createDense(X.T.shape, array=X.T, comm=PETSc.COMM_SELF) for X in (R, out)]
        factor.matSolve(*(owned(stack, matrix) for matrix in dense))
