"""Where B = KM⁻¹K, a block s·M + B is within a factor 2 of (√s·M + K)·M⁻¹·(√s·M + K): two second-order solves."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.solvers.blocks import cholesky, multigrid
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.solvers.chebyshev import Chebyshev, Linear
from ptsolve.spaces.protocol import Pencil

CONDITION = 1.6  # as the iteration feels it
ERROR = 0.02  # of an inexact solve; squaring amplifies it
CYCLE_ENTRY, HIERARCHY_ENTRY, CYCLES = 1.2e-8, 4e-7, 3  # seconds per entry of K, as measured on one core
ALGEBRAIC: dict[str, object] = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "mg_levels_pc_type": "sor"}

Inverter = Callable[[sp.csr_array, ExitStack], Linear]


def _pencil(blocks: Blocks) -> Pencil:
    pencil = blocks.space.matrices.pencil
    assert pencil
    return pencil


def factor_memory(pencil: Pencil, factors: int) -> tuple[float, float]:
    """The bytes that are kept, and those needed only during the set-up."""
    return 10.5 * factors * pencil.factor_cost[0] + 12 * pencil.entries, 48 * pencil.entries


def hierarchy_memory(pencil: Pencil, hierarchies: int) -> tuple[float, float]:
    return (45 * hierarchies + 12) * pencil.entries, 80 * pencil.entries


def by_factors(blocks: Blocks, market: Market, ratio: float = 1.0) -> Offer:
    from ptsolve.solvers.blocks.petsc import cholesky_options, factorise, has_cholmod

    def invert(root: sp.csr_array, stack: ExitStack) -> Linear:
        return factorise(root, cholesky_options(is_ordered=False), stack)

    shared, pencil = blocks.shared(ratio), _pencil(blocks)
    name, count = "shared-cholesky" if ratio > 1 else "cholesky", len(list(shared.runs()))
    iterations = market.costs.iterations(CONDITION * ratio, blocks.contrast().max())
    return Offer(
        name,
        f"{name}, squared, {count} factors by {'CHOLMOD' if has_cholmod() else 'PETSc'}",
        cholesky.seconds(shared, pencil.factor_cost, 2 * iterations) + iterations * market.costs.rest,
        sum(factor_memory(pencil, count // market.comm.size + 1)),
        lambda own, stack, step: Squared(shared[own], invert, stack, step),
        entries=cholesky.stored_entries(pencil),
    )


def by_multigrid(blocks: Blocks, market: Market, ratio: float = 1.5) -> Offer:
    shared, pencil = blocks.shared(ratio), _pencil(blocks)
    iterations = market.costs.iterations(CONDITION * ratio, blocks.contrast().max())
    seconds = np.full(
        len(blocks.s), iterations * (market.costs.rest + 2 * CYCLES * (1e-3 + CYCLE_ENTRY * pencil.entries))
    )
    runs = [rows for rows, _, _ in shared.runs()]
    for rows in runs:
        seconds[rows] += (1e-2 + HIERARCHY_ENTRY * pencil.entries) / (rows.stop - rows.start)

    def build(own: slice | Array, stack: ExitStack, step: Step) -> Squared:
        return Squared(shared[own], partial(_cycles, pencil.prolongations(), market), stack, step)

    description = f"multigrid, squared, {len(runs)} {'algebraic' if pencil.is_lumped else 'geometric'} hierarchies"
    memory = sum(hierarchy_memory(pencil, len(runs) // market.comm.size + 1))
    return Offer("multigrid", description, seconds, memory, build, entries=pencil.entries)


def _cycles(transfers: list[sp.csr_array] | None, market: Market, root: sp.csr_array, stack: ExitStack) -> Linear:
    """As many multigrid cycles as ERROR takes, combined by Chebyshev's iteration."""
    from mpi4py import MPI

    smooth = _algebraic(root, stack) if transfers is None else _geometric(root, transfers, market, stack)

    def apply(X: Array, out: Array) -> None:
        out[:] = [root @ x for x in X]

    noise = np.random.default_rng(0).standard_normal((1, root.shape[0]))
    return Chebyshev.measured(apply, smooth, noise, MPI.COMM_SELF, ERROR).solve


def _algebraic(root: sp.csr_array, stack: ExitStack) -> Linear:
    from ptsolve.solvers.blocks.petsc import factorise

    scale = 1 / root.diagonal().max()  # PETSc's smoothers take tiny diagonals for zero
    scaled = factorise(scale * root, ALGEBRAIC, stack)
    return lambda R, out: scaled(scale * R, out)


def _geometric(root: sp.csr_array, transfers: list[sp.csr_array], market: Market, stack: ExitStack) -> Linear:
    from ptsolve.solvers.blocks.petsc import cycle, to_petsc

    levels = [root]
    for P in transfers:
        levels.append(P.T @ levels[-1] @ P)
    upwards = [to_petsc(stack, P) for P in reversed(transfers)]
    return cycle(levels[::-1], upwards, multigrid.defaults(market.options), stack)


class Squared:
    """With a mask there is no such square, and √(s + q) takes the place of √s where space is observed."""

    def __init__(self, blocks: Blocks, invert: Inverter, stack: ExitStack, step: Step) -> None:
        self._solvers: list[tuple[slice, Linear]] = []
        if not len(blocks.s):
            return
        self._M, K = _pencil(blocks).assembled()
        Q = None if blocks.probes is None else _pencil(blocks).observed(blocks.probes)
        for rows, s, q in blocks.runs():
            root = s**0.5 * self._M + K
            self._solvers.append((rows, invert(root if Q is None else root + ((s + q) ** 0.5 - s**0.5) * Q, stack)))
            step(rows.stop / len(blocks.s), f"block {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, cholesky.RIGHT_HAND_SIDES):
                solver(R[rows][part].copy(), half := out[rows][part])
                # The square lies between the block and twice the block; 4/3 centres it.
                solver(np.array([4 / 3 * (self._M @ x) for x in half]), half)
