"""The block solvers on offer, and `blocks = "auto"`: the quickest by prediction that fits into memory."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.base import Blocks, BlockSolver, Step
from ptsolve.solvers.blocks.cholesky import Cholesky
from ptsolve.solvers.blocks.costs import Costs
from ptsolve.solvers.blocks.diagonalization import Modes
from ptsolve.solvers.blocks.hybrid import Hybrid
from ptsolve.solvers.blocks.multigrid import Multigrid
from ptsolve.solvers.blocks.petsc import has_cholmod
from ptsolve.solvers.krylov import Krylov, estimate_condition

SHARING = (1.5, 4.0, 16.0)
HARD_CONTRAST = 3.0
NEGLIGIBLE_SECONDS = 0.2
LANCZOS_STEPS, LANCZOS_RELIABLE = 10, 8.0


@dataclass(frozen=True, eq=False)
class Choice:
    """`seconds` weighs the frequencies for dealing them out; `build` makes the solver for a rank's share."""

    name: str
    description: str
    seconds: Array
    bytes_per_rank: float
    build: Callable[[slice, ExitStack, Step], BlockSolver]


class Menu:
    """Every rank must use it alike."""

    def __init__(self, blocks: Blocks, options: Solver, costs: Costs, comm: MPI.Intracomm) -> None:
        self.blocks, self.options, self.costs, self.comm = blocks, options, costs, comm
        self.contrast = float(blocks.contrast().max())

    @cached_property
    def modes(self) -> Modes:
        return Modes(self.blocks)

    def choose(self, spare_bytes: float) -> Choice:
        """`spare_bytes` is the memory per rank that factors may take."""
        offers: dict[str, Callable[[], Choice]] = {
            "auto": lambda: self._automatic(spare_bytes),
            "cholesky": lambda: self.cholesky(1.0),
            "shared-cholesky": lambda: self.cholesky(SHARING[0]),
            "multigrid": self.multigrid,
            "diagonalization": lambda: self.diagonalization(1.0),
            "hybrid": lambda: self.hybrid(SHARING[0], 1.0),
        }
        return offers[self.options.blocks]()

    def cholesky(self, ratio: float) -> Choice:
        shared, name = self.blocks.shared(ratio), "shared-cholesky" if ratio > 1 else "cholesky"
        runs = [rows for rows, _, _ in shared.runs()]
        return Choice(
            name,
            f"{name}, {len(runs)} factors by {'CHOLMOD' if has_cholmod() else 'PETSc'}",
            self.costs.cholesky(self.costs.iterations(ratio, self.contrast), runs, has_cholmod()),
            (len(runs) // self.comm.size + 1) * self.costs.factor_bytes + self.costs.assembly_bytes,
            lambda own, stack, step: Cholesky(shared[own], stack, step),
        )

    def multigrid(self) -> Choice:
        options, steps = self.options, self.options.multigrid_steps
        cycles = f"{options.multigrid_cycles} x {options.multigrid_cycle.upper()}-cycle"
        return Choice(
            "multigrid",
            f"multigrid, {cycles} with {steps}+{steps} Gauss-Seidel steps",
            np.ones(len(self.blocks.s)),
            np.inf,
            lambda own, stack, step: Multigrid(self.blocks[own], options, stack, step),
        )

    def diagonalization(self, condition: float) -> Choice:
        seconds = self.costs.diagonalization(self.costs.iterations(condition, self.contrast))
        return Choice(
            "diagonalization", "diagonalization", seconds, 0, lambda own, *_: self.modes.solver(self.blocks[own])
        )

    def hybrid(self, ratio: float, condition: float) -> Choice:
        hard = np.flatnonzero(self.blocks.contrast() > HARD_CONTRAST)
        shared, s, q = self.blocks[hard].shared(ratio), self.blocks.s.copy(), self.blocks.q.copy()
        s[hard], q[hard] = shared.s, shared.q
        blocks, runs = replace(self.blocks, s=s, q=q), [hard[rows] for rows, _, _ in shared.runs()]

        def build(own: slice, stack: ExitStack, step: Step) -> Hybrid:
            mine = hard[(own.start <= hard) & (hard < own.stop)] - own.start
            return Hybrid(blocks[own], mine, self.modes, stack, step)

        return Choice(
            "hybrid",
            f"hybrid, diagonalization with {len(runs)} incomplete factors",
            self.costs.hybrid(self.costs.iterations(max(ratio * condition, HARD_CONTRAST), self.contrast), runs),
            len(runs) * self.costs.incomplete_bytes + self.costs.assembly_bytes,
            build,
        )

    def _automatic(self, spare_bytes: float) -> Choice:
        def because(choice: Choice, reason: str) -> Choice:
            return replace(choice, description=f"{choice.description} (auto: {reason})")

        exact, dimension = self.cholesky(1.0), self.blocks.operator.space.dimension
        if exact.bytes_per_rank <= spare_bytes:
            if self.options.estimate_condition:
                return because(exact, "the condition estimate is for exact blocks")
            if dimension == 1 or exact.seconds.sum() < NEGLIGIBLE_SECONDS:
                return because(exact, "exact factors are cheap at this size")
        condition = self._condition(with_mask=True)
        if condition > LANCZOS_RELIABLE:  # a few steps cannot reach the far end of such a spectrum
            condition = max(condition, self.contrast)
        offers = [self.diagonalization(condition), exact, *map(self.cholesky, SHARING)]
        if dimension == 3 and self.contrast > HARD_CONTRAST:
            distortion = self._condition(with_mask=False)
            offers += [self.hybrid(ratio, distortion) for ratio in SHARING]
        offers.sort(key=lambda offer: offer.seconds.sum())
        best = next(offer for offer in offers if offer.bytes_per_rank <= spare_bytes)
        reason = "predicted fastest" if best is offers[0] else f"{offers[0].name} would not fit into memory"
        return because(best, f"{reason}; diagonalization has block condition about {condition:.2g}")

    def _condition(self, with_mask: bool) -> float:
        """How well diagonalization suits the geometry, and the observation too, on the hardest block."""
        j = int(np.argmax((1 + with_mask * self.blocks.q) / self.blocks.s))
        block = replace(self.blocks, q=with_mask * self.blocks.q)[j : j + 1]
        inverse, mean = self.modes.solver(block), block.observed.averaged()

        def apply(x: Array, out: Array) -> None:
            block.operator.blocks(block.s, x[None], out[None])
            if block.q[0]:
                out += block.q[0] * mean.gram(x[None], slice(None))[0]

        krylov = Krylov("cg", "choice_", MPI.COMM_SELF, apply, lambda r, out: inverse.solve(r[None], out[None]))
        noise = np.random.default_rng(0).standard_normal(block.operator.space.free_size)
        return self.comm.bcast(estimate_condition(krylov, noise, 1e-4, LANCZOS_STEPS))
