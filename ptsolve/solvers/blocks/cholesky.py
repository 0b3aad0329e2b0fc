"""Sparse Cholesky factors through PETSc: CHOLMOD where the build has it, else PETSc's own."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Matrices, Pencil

RIGHT_HAND_SIDES = 32
TYPICAL_FACTORS = 12  # if they are shared
SUPERNODAL = 1.2  # CHOLMOD stores each separator's triangle as a square, and merges small ones

# Seconds per flop or entry of the factor, as measured on one core.
FACTOR_FLOP = {True: 1 / 20e9, False: 1 / 2e9}  # with and without CHOLMOD
FACTOR_ENTRY, SOLVE_ENTRY_FIRST, SOLVE_ENTRY_FURTHER = 4e-8, 3e-9, 1e-9


def memory(matrices: Matrices, factors: int) -> tuple[float, float]:
    """The bytes that are kept, and those needed only during the set-up."""
    return 10.5 * factors * matrices.factor_cost[0], 36 * matrices.entries


def stored_entries(matrices: Matrices | Pencil) -> float:
    """Of the larger of a matrix and its factor."""
    return max(matrices.entries, SUPERNODAL * matrices.factor_cost[0])


def seconds(blocks: Blocks, factor_cost: tuple[float, float], solves: float) -> Array:
    """For each block, its share of a factorisation and so many solves. CHOLMOD shares its passes over a factor too."""
    from ptsolve.solvers.blocks.petsc import has_cholmod

    (entries, flops), further = factor_cost, SOLVE_ENTRY_FURTHER if has_cholmod() else SOLVE_ENTRY_FIRST
    each = np.full(len(blocks.s), solves * further * entries)
    once = 1e-3 + flops * FACTOR_FLOP[has_cholmod()] + entries * FACTOR_ENTRY
    for rows, _, _ in blocks.runs():
        each[rows] += (once + solves * (SOLVE_ENTRY_FIRST - further) * entries) / (rows.stop - rows.start)
    return each


def offer(blocks: Blocks, market: Market, ratio: float = 1.0) -> Offer:
    """Blocks within `ratio` share their factorisation."""
    from ptsolve.solvers.blocks.petsc import factors_by

    shared, name, matrices = blocks.shared(ratio), "shared-cholesky" if ratio > 1 else "cholesky", blocks.space.matrices
    count, iterations = len(list(shared.runs())), market.costs.iterations(ratio, blocks.contrast().max())
    return Offer(
        name,
        f"{name}, {count} factors by {factors_by(blocks.ranks)}",
        seconds(shared, matrices.factor_cost, iterations) + iterations * market.costs.rest,
        sum(memory(matrices, count // market.comm.size + 1)),
        lambda own, stack, step: Cholesky(shared[own], stack, step),
        entries=stored_entries(matrices),
    )


class Cholesky:
    """One factor per run of equal blocks. The grid is ordered once, so no factorisation repeats that."""

    def __init__(self, blocks: Blocks, stack: ExitStack, step: Step) -> None:
        from ptsolve.solvers.blocks.petsc import cholesky_options, factorise

        matrices = blocks.space.matrices
        order = matrices.ordering() if blocks.ranks.size == 1 else None
        self._order = np.arange(blocks.space.unknowns) if order is None else order
        self._unorder = np.argsort(self._order)
        M, Q, B = (
            A if order is None else A[order][:, order].sorted_indices() for A in matrices.assembled(blocks.probes)
        )
        self._solvers: list[tuple[slice, Callable[[Array, Array], None]]] = []
        options = cholesky_options(blocks.ranks, is_ordered=order is not None)
        runs = list(blocks.runs())
        for index, (rows, s, q) in enumerate(runs):
            self._solvers.append((rows, factorise(s * M + B + q * Q if q else s * M + B, options, blocks.ranks, stack)))
            step((index + 1) / len(runs), f"factor {index + 1} of {len(runs)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, RIGHT_HAND_SIDES):
                ordered = R[rows][part].take(self._order, axis=1, mode="wrap")
                solved = np.empty_like(ordered)
                solver(ordered, solved)
                solved.take(self._unorder, axis=1, out=out[rows][part], mode="wrap")
