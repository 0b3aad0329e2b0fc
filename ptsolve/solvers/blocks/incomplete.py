"""Incomplete Cholesky factors, for the blocks on splines that feel a mask.

Those are close to a mass matrix with a jumping weight. IC(0) in the grid's own order is exact for a Kronecker
product of banded matrices, and stays close to exact across the jump, whatever α is.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from ptsolve.arrays import Array
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Matrices

OPTIONS: dict[str, object] = {"pc_type": "icc"}
OVERLAPPING: dict[str, object] = {
    "pc_type": "asm",
    "pc_asm_type": "basic",
    "sub_pc_type": "icc",
    "sub_pc_factor_zeropivot": 1e-300,
}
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
            options = OPTIONS if is_alone else OVERLAPPING
            self._solvers.append((rows, factorise(s * M + q * Q + B, options, blocks.ranks, stack, upper=is_alone)))
            step(rows.stop / len(blocks.s), f"incomplete factor {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for row in range(rows.start, rows.stop):
                solver(R[row : row + 1].copy(), out[row : row + 1])
