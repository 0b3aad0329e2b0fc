"""Where B = KM⁻¹K, a block s·M + B is within a factor 2 of (√s·M + K)·M⁻¹·(√s·M + K): two second-order solves."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.shares import Division
from ptsolve.solvers.blocks import cholesky, multigrid
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.solvers.chebyshev import Chebyshev, Linear
from ptsolve.spaces.protocol import Pencil
from ptsolve.sparse import Sparse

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
    from ptsolve.solvers.blocks.petsc import cholesky_options, factorise, factors_by

    def invert(root: sp.csr_array, stack: ExitStack) -> Linear:
        return factorise(root, cholesky_options(blocks.ranks), blocks.ranks, stack)

    shared, pencil = blocks.shared(ratio), _pencil(blocks)
    name, count = "shared-cholesky" if ratio > 1 else "cholesky", len(list(shared.runs()))
    iterations = market.costs.iterations(CONDITION * ratio, blocks.contrast().max())
    return Offer(
        name,
        f"{name}, squared, {count} factors by {factors_by(blocks.ranks)}",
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
        from ptsolve.solvers.blocks.petsc import cycle, interpolations

        smoother: Inverter = partial(_algebraic, blocks.ranks)
        if (transfers := pencil.prolongations()) is not None:
            upwards, options = interpolations(transfers, blocks.ranks, stack), multigrid.defaults(market.options)
            smoother = lambda root, stack: cycle(root, upwards, options, blocks.ranks, stack)  # noqa: E731
        return Squared(shared[own], partial(_cycles, smoother, blocks.division()), stack, step)

    description = f"multigrid, squared, {len(runs)} {'algebraic' if pencil.is_lumped else 'geometric'} hierarchies"
    memory = sum(hierarchy_memory(pencil, len(runs) // market.comm.size + 1))
    return Offer("multigrid", description, seconds, memory, build, entries=pencil.entries)


def _cycles(smoother: Inverter, division: Division, root: sp.csr_array, stack: ExitStack) -> Linear:
    """As many multigrid cycles as ERROR takes, combined by Chebyshev's iteration."""
    product = Sparse(root, division, is_compiled=False)

    def apply(X: Array, out: Array) -> None:
        product.step(X, out, X, (1.0, 0.0, 0.0, 0.0))

    comm = division.ranks.communicator()
    return Chebyshev.measured(apply, smoother(root, stack), division.noise(0)[None], comm, ERROR).solve


def _algebraic(ranks: Ranks, root: sp.csr_array, stack: ExitStack) -> Linear:
    from ptsolve.solvers.blocks.petsc import factorise, unit_scale

    scale = unit_scale(root, ranks)
    scaled = factorise(scale * root, ALGEBRAIC, ranks, stack)
    return lambda R, out: scaled(scale * R, out)


class Squared:
    """With a mask there is no such square, and √(s + q) takes the place of √s where space is observed."""

    def __init__(self, blocks: Blocks, invert: Inverter, stack: ExitStack, step: Step) -> None:
        self._solvers: list[tuple[slice, Linear]] = []
        if not len(blocks.s):
            return
        M, K = _pencil(blocks).assembled()
        self._M = Sparse(4 / 3 * M, blocks.division(), is_compiled=False)  # the square is 1 to 2 times the block
        Q = None if blocks.probes is None else _pencil(blocks).observed(blocks.probes)
        for rows, s, q in blocks.runs():
            root = s**0.5 * M + K
            self._solvers.append((rows, invert(root if Q is None else root + ((s + q) ** 0.5 - s**0.5) * Q, stack)))
            step(rows.stop / len(blocks.s), f"block {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, cholesky.RIGHT_HAND_SIDES):
                solver(R[rows][part].copy(), half := out[rows][part])
                solver(self._M(half), half)
