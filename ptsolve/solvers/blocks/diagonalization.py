"""Blocks solved in a basis of the space's own, in which they are nearly diagonal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.solvers.blocks.base import Blocks, Market, Offer
from ptsolve.spaces.protocol import BlockSolver, Modes

GEMM_FLOP = 1 / 35e9  # seconds, as measured on one core
LANCZOS_STEPS = 10
ROUNDING_CONDITION = 4.0  # beyond it, MINRES takes so many steps that rounding would add some


def _modes(blocks: Blocks) -> Modes:
    if (modes := blocks.space.matrices.modes) is None:
        raise InputError('solver.blocks: diagonalization needs splines on one patch; use "auto"')
    return modes


def solver(blocks: Blocks, may_round: bool = False) -> BlockSolver:
    return _modes(blocks).solver(blocks.s, blocks.q, blocks.probes, may_round)


def offer(blocks: Blocks, market: Market, condition: float = 1.0) -> Offer:
    each = _modes(blocks).flops * GEMM_FLOP + market.costs.rest
    seconds = np.full(len(blocks.s), market.costs.iterations(condition, blocks.contrast().max()) * each)
    may_round = market.may_round and condition < ROUNDING_CONDITION
    return Offer("diagonalization", "diagonalization", seconds, 0, lambda own, *_: solver(blocks[own], may_round))


def condition(blocks: Blocks, market: Market, with_mask: bool) -> float:
    """How well the modes suit the geometry, and the observation too, on the hardest block."""
    from ptsolve.solvers.krylov import Krylov, estimate_condition

    j = int(np.argmax((1 + with_mask * blocks.q) / blocks.s))
    block = replace(blocks, q=with_mask * blocks.q)[j : j + 1]
    inverse = solver(block)

    def apply(x: Array, out: Array) -> None:
        block.space.operator.blocks(block.s, x[None], out[None])
        for probe in block.probes or () if block.q[0] else ():
            out += block.q[0] * probe.points.gram(x[None], probe.weights)[0]

    krylov = Krylov(
        "cg", "choice_", block.ranks.communicator(), apply, lambda r, out: inverse.solve(r[None], out[None])
    )
    noise = block.division().noise(0)
    return market.comm.bcast(estimate_condition(krylov, noise, 1e-4, LANCZOS_STEPS))
