"""`blocks = "auto"`: the solver with the least predicted time whose factors fit into memory."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.base import Blocks, BlockSolver, Step
from ptsolve.solvers.blocks.cholesky import Cholesky
from ptsolve.solvers.blocks.costs import SHARING, Costs
from ptsolve.solvers.blocks.diagonalization import Modes
from ptsolve.solvers.blocks.multigrid import Multigrid
from ptsolve.solvers.blocks.petsc import has_cholmod
from ptsolve.solvers.krylov import Krylov, estimate_condition

LANCZOS_STEPS = 12


@dataclass(frozen=True, eq=False)
class Choice:
    """`costs` weighs the frequencies for dealing them out; `build` makes the solver for a rank's share."""

    name: str
    description: str
    costs: Array
    build: Callable[[slice, ExitStack, Step], BlockSolver]


def choose(blocks: Blocks, options: Solver, costs: Costs, spare_bytes: float, comm: MPI.Intracomm) -> Choice:
    """Every rank must call this. `spare_bytes` is the memory per rank that factors may take."""
    modes = cache(lambda: Modes(blocks))
    name, ratio, reason = options.blocks, SHARING[0] if options.blocks == "shared-cholesky" else 1.0, ""
    if name == "auto":
        name, ratio, reason = _automatic(blocks, modes, options, costs, spare_bytes, comm)
        reason = f" (auto: {reason})"
    even = np.ones(len(blocks.s))
    if name == "diagonalization":
        return Choice(name, name + reason, even, lambda own, *_: modes().solver(blocks[own]))
    if name == "multigrid":
        steps, cycle = options.multigrid_steps, options.multigrid_cycle.upper()
        text = f"multigrid, {options.multigrid_cycles} {cycle}-cycle with {steps}+{steps} Gauss-Seidel steps"
        return Choice(name, text, even, lambda own, stack, step: Multigrid(blocks[own], options, stack, step))
    shared = blocks.shared(ratio) if ratio > 1 else blocks
    runs = [rows for rows, _, _ in shared.runs()]
    text = f"{name}, {len(runs)} factors by {'CHOLMOD' if has_cholmod() else 'PETSc'}{reason}"
    seconds = costs.cholesky(runs, ratio, has_cholmod())
    return Choice(name, text, seconds, lambda own, stack, step: Cholesky(shared[own], stack, step))


def _automatic(
    blocks: Blocks,
    modes: Callable[[], Modes],
    options: Solver,
    costs: Costs,
    spare: float,
    comm: MPI.Intracomm,
) -> tuple[str, float, str]:
    """The name, the ratio within which blocks share a factor, and the reason."""
    seconds = {}
    for ratio in (1.0, *SHARING):
        runs = [rows for rows, _, _ in (blocks.shared(ratio) if ratio > 1 else blocks).runs()]
        if (len(runs) // comm.size + 1) * costs.factor_bytes <= spare:
            seconds[ratio] = costs.cholesky(runs, ratio, has_cholmod()).sum()
    if not seconds:
        return "diagonalization", 1.0, "Cholesky factors would not fit into memory"
    if 1.0 in seconds and options.estimate_condition:
        return "cholesky", 1.0, "the condition estimate is for exact blocks"
    if 1.0 in seconds and (blocks.operator.space.dimension == 1 or seconds[1.0] < costs.negligible):
        return "cholesky", 1.0, "exact factors are cheap at this size"
    condition = comm.bcast(_block_condition(blocks, modes()))
    ratio = min(seconds, key=seconds.__getitem__)
    if costs.diagonalization(condition) <= seconds[ratio]:
        return "diagonalization", 1.0, f"predicted fastest, with block condition about {condition:.2g}"
    name = "shared-cholesky" if ratio > 1 else "cholesky"
    return name, ratio, f"predicted fastest; diagonalization has block condition about {condition:.2g}"


def _block_condition(blocks: Blocks, modes: Modes) -> float:
    """How well diagonalization in space suits this geometry and observation, on the hardest block."""
    j = int(np.argmax((1 + blocks.q) / blocks.s))
    block = blocks[j : j + 1]
    inverse, size = modes.solver(block), blocks.operator.space.free_size
    mean = blocks.observed.averaged()

    def apply(x: Array, out: Array) -> None:
        block.operator.blocks(block.s, x[None], out[None])
        if block.q[0]:
            out += block.q[0] * mean.gram(x[None], slice(None))[0]

    krylov = Krylov("cg", "choice_", MPI.COMM_SELF, apply, lambda r, out: inverse.solve(r[None], out[None]))
    return estimate_condition(krylov, np.random.default_rng(0).standard_normal(size), 1e-6, LANCZOS_STEPS)
