"""Geometric multigrid through PETSc's PCMG, with knot insertion between the grids."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from ptsolve.arrays import Array
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Matrices


def memory(matrices: Matrices, rows: int) -> tuple[float, float]:
    return 18 * rows * matrices.entries, 36 * matrices.entries


def offer(blocks: Blocks, market: Market) -> Offer:
    options, steps = market.options, market.options.multigrid_steps
    cycles = f"{options.multigrid_cycles} x {options.multigrid_cycle.upper()}-cycle"
    return Offer(
        "multigrid",
        f"multigrid, {cycles} with {steps}+{steps} Gauss-Seidel steps",
        np.ones(len(blocks.s)),
        np.inf,
        lambda own, stack, step: Multigrid(blocks[own], options, stack, step),
    )


class Multigrid:
    """Forward Gauss–Seidel before the coarse correction and backward after it: MINRES needs symmetry."""

    def __init__(self, blocks: Blocks, options: Solver, stack: ExitStack, step: Step) -> None:
        from ptsolve.solvers.blocks.petsc import cycle, interpolations

        matrices, self._solvers = blocks.space.matrices, []
        upwards, (M, Q, B) = (
            interpolations(matrices.prolongations(), blocks.ranks, stack),
            matrices.assembled(blocks.probes),
        )
        for rows, s, q in blocks.runs():
            self._solvers.append((rows, cycle(s * M + q * Q + B, upwards, defaults(options), blocks.ranks, stack)))
            step(rows.stop / len(blocks.s), f"hierarchy {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            solver(R[rows], out[rows])


def defaults(options: Solver) -> dict[str, object]:
    chosen: dict[str, object] = {
        "ksp_type": "richardson" if options.multigrid_cycles > 1 else "preonly",
        "ksp_max_it": options.multigrid_cycles,
        "ksp_norm_type": "none",
        "ksp_convergence_test": "skip",
        "pc_mg_cycle_type": options.multigrid_cycle,
        "pc_mg_distinct_smoothup": True,
    }
    for smoother, direction in ("mg_levels_", "forward"), ("mg_levels_up_", "backward"):
        chosen[f"{smoother}ksp_type"] = "richardson"
        chosen[f"{smoother}ksp_max_it"] = options.multigrid_steps
        chosen[f"{smoother}pc_type"] = "sor"
        chosen[f"{smoother}pc_sor_local_{direction}"] = True
    return chosen
