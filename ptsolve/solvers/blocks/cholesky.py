"""Sparse Cholesky factors through PETSc: CHOLMOD where the build has it, else PETSc's own."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.solvers.blocks.base import Blocks, Step
from ptsolve.solvers.blocks.dissection import ordering
from ptsolve.solvers.blocks.petsc import factorise, has_cholmod

RIGHT_HAND_SIDES = 32


class Cholesky:
    """One factor per run of equal blocks. The grid is ordered once, so no factorisation repeats that."""

    def __init__(self, blocks: Blocks, stack: ExitStack, step: Step) -> None:
        space = blocks.operator.space
        self._order = ordering(space.free_shape, space.degree)
        self._unorder = np.argsort(self._order)
        M, Q, B = (stencil.sparse()[self._order][:, self._order].sorted_indices() for stencil in blocks.stencils())
        self._solvers: list[tuple[slice, Callable[[Array, Array], None]]] = []
        options: dict[str, object] = {
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "cholmod" if has_cholmod() else "petsc",
            "pc_factor_mat_ordering_type": "natural",
        }
        runs = list(blocks.runs())
        for index, (rows, s, q) in enumerate(runs):
            self._solvers.append((rows, factorise(s * M + B + q * Q if q else s * M + B, options, stack)))
            step((index + 1) / len(runs), f"factor {index + 1} of {len(runs)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, RIGHT_HAND_SIDES):
                ordered = R[rows][part].take(self._order, axis=1, mode="wrap")
                solved = np.empty_like(ordered)
                solver(ordered, solved)
                solved.take(self._unorder, axis=1, out=out[rows][part], mode="wrap")
