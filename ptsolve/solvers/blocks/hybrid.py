"""Diagonalization in space, with incomplete Cholesky factors for the frequencies that feel a mask.

Diagonalization cannot express an observation that covers part of space, but that matters only where
q_j·Q outweighs s_j·M: for images, at about one frequency per instant. Those blocks are close to a mass
matrix with a jumping weight. IC(0) in the grid's own order is exact for a Kronecker product of banded
matrices, and stays close to exact across the jump, whatever α is.
"""

from __future__ import annotations

from contextlib import ExitStack

from ptsolve.arrays import Array
from ptsolve.discrete.stencil import Stencil
from ptsolve.solvers.blocks.base import Blocks, Step
from ptsolve.solvers.blocks.diagonalization import Modes
from ptsolve.solvers.blocks.petsc import factorise

OPTIONS: dict[str, object] = {"pc_type": "icc"}


class Hybrid:
    """`blocks` are this rank's; those at the indices `hard` get factors, shared among equal neighbours."""

    def __init__(self, blocks: Blocks, hard: Array, modes: Modes, stack: ExitStack, step: Step) -> None:
        self._diagonalization, self._solvers = modes.solver(blocks), []
        stencils = blocks.stencils() if len(hard) else []
        for rows, s, q in blocks[hard].runs():
            block = Stencil.combined(list(zip((s, q, 1.0), stencils, strict=True))).sparse(upper=True)
            self._solvers.append((hard[rows], factorise(block, OPTIONS, stack, upper=True)))
            step(rows.stop / len(hard), f"incomplete factor {rows.stop} of {len(hard)}")

    def solve(self, R: Array, out: Array) -> None:
        self._diagonalization.solve(R, out)
        for rows, solver in self._solvers:
            for row in rows:
                solver(R[row : row + 1].copy(), out[row : row + 1])
