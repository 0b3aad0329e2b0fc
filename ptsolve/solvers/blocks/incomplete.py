"""Incomplete Cholesky factors, for the blocks on splines that feel a mask.

Those are close to a mass matrix with a jumping weight. IC(0) in the grid's own order is exact for a Kronecker
product of banded matrices, and stays close to exact across the jump, whatever α is.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import ALONE
from ptsolve.parallel.shares import Halo
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Matrices

OPTIONS: dict[str, object] = {"pc_type": "icc"}
OVERLAP = 3  # bandwidths
CONDITION = 3.0
FACTOR_ENTRY, SOLVE_ENTRY = 3e-7, 3e-9  # seconds, as measured on one core


def memory(matrices: Matrices, factors: int) -> tuple[float, float]:
    return 6 * factors * matrices.entries, 36 * matrices.entries


def offer(blocks: Blocks, market: Market, ratio: float) -> Offer:
    shared, matrices = blocks.shared(ratio), blocks.space.matrices
    runs, iterations = (
        [rows for rows, _, _ in shared.runs()],
        market.costs.iterations(max(ratio, CONDITION), blocks.contrast().max()),
    )
    seconds = np.full(len(blocks.s), iterations * (market.costs.rest + SOLVE_ENTRY * matrices.entries / 2))
    for rows in runs:
        seconds[rows] += FACTOR_ENTRY * matrices.entries / 2 / (rows.stop - rows.start)
    return Offer(
        "hybrid",
        f"{len(runs)} incomplete factors",
        seconds,
        sum(memory(matrices, len(runs))),
        lambda own, stack, step: Incomplete(shared[own], stack, step),
        entries=matrices.entries / 2,
    )


class Incomplete:
    def __init__(self, blocks: Blocks, stack: ExitStack, step: Step) -> None:
        from ptsolve.solvers.blocks.petsc import factorise

        self._solvers, is_alone = [], blocks.ranks.size == 1
        if len(blocks.s):
            M, Q, B = blocks.space.matrices.assembled(blocks.probes, upper=is_alone)
        for rows, s, q in blocks.runs():
            block = s * M + q * Q + B
            solver = factorise(block, OPTIONS, ALONE, stack, upper=True) if is_alone else Slabs(block, blocks, stack)
            self._solvers.append((rows, solver))
            step(rows.stop / len(blocks.s), f"incomplete factor {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for row in range(rows.start, rows.stop):
                solver(R[row : row + 1].copy(), out[row : row + 1])


class Slabs:
    """GᵀG, where G is nearly L⁻¹ for the factor L of the undivided block, so that the iterations stay the same.

    Both the factorisation and the forward substitution soon forget where they began. So each rank begins a few layers
    before its own, and keeps its own rows of the result.
    """

    def __init__(self, rows: sp.csr_array, blocks: Blocks, stack: ExitStack) -> None:
        from ptsolve.solvers.blocks.petsc import halves

        division = blocks.division()
        start, stop = division.own.start, division.own.stop
        ghosts = np.arange(max(0, start - OVERLAP * (start - int(rows.indices.min(initial=start)))), start)
        asked = blocks.ranks.exchanged([ghosts[run] for run in division.by_owner(ghosts)])
        before = blocks.ranks.exchanged([rows[numbers - start] for numbers in asked])
        extended = sp.csr_array(sp.vstack([*before, rows], "csr"))[:, start - len(ghosts) : stop]
        self._halo = Halo(division, ghosts)
        with blocks.ranks.together():
            self._forward, self._backward = halves(sp.triu(extended, format="csr"), OPTIONS, stack)

    def __call__(self, R: Array, out: Array) -> None:
        half = self._forward(self._halo.spread(R)[0])
        half[: len(self._halo.ghosts)] = 0
        out[:] = self._halo.collect(self._backward(half)[None])
