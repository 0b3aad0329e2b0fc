"""Geometric multigrid through PETSc's PCMG, with knot insertion between the grids."""

from __future__ import annotations

from contextlib import ExitStack
from functools import reduce

import scipy.sparse as sp
from petsc4py import PETSc

from ptsolve.arrays import Array
from ptsolve.discrete.space import Space
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.base import PREFIX, Blocks, Step
from ptsolve.solvers.blocks.petsc import block_ksp, solve_rows, to_petsc
from ptsolve.solvers.krylov import default_options, owned

COARSEST_ELEMENTS = 3


class Multigrid:
    """Forward Gauss–Seidel before the coarse correction and backward after it: MINRES needs symmetry."""

    def __init__(self, blocks: Blocks, options: Solver, stack: ExitStack, step: Step) -> None:
        transfers = prolongations(blocks.operator.space)
        levels = [[stencil.sparse() for stencil in blocks.stencils()]]
        for P in transfers:
            levels.append([P.T @ matrix @ P for matrix in levels[-1]])
        self._transfers = [to_petsc(stack, P) for P in reversed(transfers)]
        self._solvers = []
        with default_options(PREFIX, _defaults(options)):
            for rows, s, q in blocks.runs():
                matrices = [s * M + q * Q + B for M, Q, B in reversed(levels)]
                scale = 1 / matrices[-1].diagonal().max()  # PETSc's smoothers take tiny diagonals for zero
                self._solvers.append((rows, scale, self._cycle([scale * A for A in matrices], stack)))
                step(rows.stop / len(blocks.s), f"hierarchy {rows.stop} of {len(blocks.s)}")

    def _cycle(self, matrices: list[sp.csr_array], stack: ExitStack) -> PETSc.KSP:
        """`matrices` runs from the coarsest grid to the finest."""
        ksp = block_ksp(stack, matrices[-1])
        pc = owned(stack, ksp.getPC())
        if len(matrices) == 1:
            pc.setType("cholesky")
            return ksp
        pc.setType("mg")
        pc.setMGLevels(len(matrices))
        for level, P in enumerate(self._transfers, 1):
            pc.setMGInterpolation(level, P)
        for level, matrix in enumerate(matrices[:-1]):
            owned(stack, pc.getMGSmoother(level)).setOperators(to_petsc(stack, matrix))
        ksp.setFromOptions()
        ksp.setUp()
        return ksp

    def solve(self, R: Array, out: Array) -> None:
        for rows, scale, ksp in self._solvers:
            solve_rows(ksp, R[rows], out[rows])
            out[rows] *= scale


def _defaults(options: Solver) -> dict[str, object]:
    defaults: dict[str, object] = {
        "ksp_type": "richardson" if options.multigrid_cycles > 1 else "preonly",
        "ksp_max_it": options.multigrid_cycles,
        "ksp_norm_type": "none",
        "ksp_convergence_test": "skip",
        "pc_mg_cycle_type": options.multigrid_cycle,
        "pc_mg_distinct_smoothup": True,
        "mg_coarse_pc_type": "cholesky",
    }
    for smoother, direction in ("mg_levels_", "forward"), ("mg_levels_up_", "backward"):
        defaults[f"{smoother}ksp_type"] = "richardson"
        defaults[f"{smoother}ksp_max_it"] = options.multigrid_steps
        defaults[f"{smoother}pc_type"] = "sor"
        defaults[f"{smoother}pc_sor_local_{direction}"] = True
    return defaults


def prolongations(space: Space) -> list[sp.csr_array]:
    """The transfers between free coefficients, finest first."""
    bases, transfers = space.bases, []
    while any(len(basis.breaks) - 1 > COARSEST_ELEMENTS for basis in bases):
        coarse = tuple(b.coarser() if len(b.breaks) - 1 > COARSEST_ELEMENTS else b for b in bases)
        factors = []
        for fine, basis, free, n in zip(bases, coarse, space.free, space.shape, strict=True):
            part = slice(free.start, free.stop - n or None)
            factors.append(basis.prolongation(fine)[part, part])
        transfers.append(sp.csr_array(reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)))
        transfers[-1].eliminate_zeros()
        bases = coarse
    return transfers
