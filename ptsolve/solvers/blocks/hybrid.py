"""Diagonalization in space, with incomplete Cholesky factors for the frequencies that feel a mask.

Diagonalization cannot express an observation that covers part of space, but that matters only where
q_j·Q outweighs s_j·M: for images, at about one frequency per instant. Those blocks are close to a mass
matrix with a jumping weight. IC(0) in the grid's own order is exact for a Kronecker product of banded
matrices, and stays close to exact across the jump, whatever α is.
"""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.solvers.blocks import diagonalization
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Matrices

OPTIONS: dict[str, object] = {"pc_type": "icc"}
HARD_CONTRAST = 3.0
FACTOR_ENTRY, SOLVE_ENTRY = 3e-7, 3e-9  # seconds, as measured on one core


def memory(matrices: Matrices, factors: int) -> tuple[float, float]:
    return 6 * factors * matrices.entries, 36 * matrices.entries


def offer(blocks: Blocks, market: Market, ratio: float, condition: float = 1.0) -> Offer:
    hard = np.flatnonzero(blocks.contrast() > HARD_CONTRAST)
    shared, s, q = blocks[hard].shared(ratio), blocks.s.copy(), blocks.q.copy()
    s[hard], q[hard] = shared.s, shared.q
    runs, condition = [hard[rows] for rows, _, _ in shared.runs()], max(ratio * condition, HARD_CONTRAST)
    seconds = diagonalization.offer(blocks, market, condition).seconds
    iterations = market.costs.iterations(condition, blocks.contrast().max())
    for rows in runs:
        seconds[rows] += blocks.space.matrices.entries / 2 * (FACTOR_ENTRY / len(rows) + iterations * SOLVE_ENTRY)

    def build(own: slice, stack: ExitStack, step: Step) -> Hybrid:
        mine = hard[(own.start <= hard) & (hard < own.stop)] - own.start
        return Hybrid(replace(blocks, s=s, q=q)[own], mine, stack, step)

    description = f"hybrid, diagonalization with {len(runs)} incomplete factors"
    return Offer("hybrid", description, seconds, sum(memory(blocks.space.matrices, len(runs))), build)


class Hybrid:
    """`blocks` are this rank's; those at the indices `hard` get factors, shared among equal neighbours."""

    def __init__(self, blocks: Blocks, hard: Array, stack: ExitStack, step: Step) -> None:
        from ptsolve.solvers.blocks.petsc import factorise

        self._diagonalization, self._solvers = diagonalization.solver(blocks), []
        if len(hard):
            M, Q, B = blocks.space.matrices.assembled(blocks.probes, upper=True)
        for rows, s, q in blocks[hard].runs():
            self._solvers.append((hard[rows], factorise(s * M + q * Q + B, OPTIONS, stack, upper=True)))
            step(rows.stop / len(hard), f"incomplete factor {rows.stop} of {len(hard)}")

    def solve(self, R: Array, out: Array) -> None:
        self._diagonalization.solve(R, out)
        for rows, solver in self._solvers:
            for row in rows:
                solver(R[row : row + 1].copy(), out[row : row + 1])
