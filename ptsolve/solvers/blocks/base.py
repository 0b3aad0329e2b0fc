"""The frequency blocks, and what a solver for them offers.

Each solver's module has `offer`, and `memory` for `check`. It imports PETSc only when it builds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.parallel.shares import Division
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.costs import Costs
from ptsolve.spaces.model import Model
from ptsolve.spaces.observed import Observed, Probe
from ptsolve.spaces.protocol import BlockSolver, Space
from ptsolve.time.spectrum import Spectrum

if TYPE_CHECKING:
    from mpi4py import MPI

PREFIX = "block_"
SHARING = (1.5, 4.0, 16.0)  # the ratios within which blocks may share a factor

Step = Callable[[float, str], None]


@dataclass(frozen=True, eq=False)
class Market:
    """What the solvers make their offers against. `comm` holds the ranks in time.

    Here and in an offer, the ranks that divide space count as one: `spare_bytes` is the memory that they have
    together for factors. A solver `may_round` to three digits where few iterations follow and nothing builds on it.
    """

    options: Solver
    costs: Costs
    comm: MPI.Intracomm
    spare_bytes: float
    may_round: bool = False


@dataclass(frozen=True, eq=False)
class Offer:
    """`seconds` weighs the blocks for dealing them out; `build` makes the solver for a rank's share.

    If the blocks' costs are `is_uneven` and they share nothing, each rank gets cheap and dear ones alike.
    `entries` are those of the largest matrix or factor that PETSc must index.
    """

    name: str
    description: str
    seconds: Array
    bytes_per_rank: float
    build: Callable[[slice | Array, ExitStack, Step], BlockSolver]
    is_uneven: bool = False
    entries: float = 0


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block j is s_j·M + q_j·Q + B. Where all of space is observed, there are no `probes` and q is part of s."""

    space: Space
    probes: tuple[Probe, ...] | None
    s: Array
    q: Array
    ranks: Ranks = ALONE  # that divide each block

    @classmethod
    def of(cls, model: Model, observed: Observed, spectrum: Spectrum) -> Blocks:
        s, q = (spectrum.k + spectrum.q, 0 * spectrum.q) if observed.everywhere else (spectrum.k, spectrum.q)
        # With an unknown start, the constant in time has no stiffness of its own.
        floor = 1e-3 * spectrum.k[spectrum.k > 1e-12 * spectrum.k.max()].min()
        return cls(model.space, observed.mean, np.maximum(s, floor), q, model.grid.space)

    def __getitem__(self, part: slice | Array) -> Blocks:
        return replace(self, s=self.s[part], q=self.q[part])

    def division(self) -> Division:
        """Of the unknowns. Collective."""
        return Division(self.ranks, self.space.unknowns)

    def contrast(self) -> Array:
        """By how much each block is stiffer where it is observed than where it is not."""
        return 1 + max((probe.strength for probe in self.probes or ()), default=0.0) * self.q / self.s

    def runs(self) -> Iterator[tuple[slice, float, float]]:
        """The runs of equal blocks, with their s and q."""
        start = 0
        for (s, q), run in groupby(zip(self.s, self.q, strict=True)):
            stop = start + len(list(run))
            yield slice(start, stop), s, q
            start = stop

    def shared(self, ratio: float) -> Blocks:
        """Make neighbours equal whose s and s + q lie within `ratio`; the condition grows by no more."""
        if ratio == 1:
            return self
        logs, start = np.log([self.s, self.s + self.q]), 0
        for stop in range(1, len(self.s) + 1):
            if stop == len(self.s) or np.ptp(logs[:, start : stop + 1], axis=1).max() > np.log(ratio):
                run = logs[:, start:stop]
                run[:] = (run.min(axis=1, keepdims=True) + run.max(axis=1, keepdims=True)) / 2
                start = stop
        s, total = np.exp(logs)
        return replace(self, s=s, q=np.maximum(total - s, 0))
