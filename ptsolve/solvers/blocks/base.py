"""The frequency blocks, and what a solver for them offers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Protocol

import numpy as np

from ptsolve.arrays import Array
from ptsolve.discrete.observation import Observed
from ptsolve.discrete.operator import Operator
from ptsolve.discrete.stencil import Stencil
from ptsolve.solvers.spectrum import Spectrum

PREFIX = "block_"

Step = Callable[[float, str], None]


class BlockSolver(Protocol):
    def solve(self, R: Array, out: Array) -> None:
        """Apply a fixed, symmetric, positive approximate inverse to each row (own frequencies, free size)."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block j is s_j·M + q_j·Q + B. Where all of space is observed, Q = M and q is part of s."""

    operator: Operator
    observed: Observed
    s: Array
    q: Array

    @classmethod
    def of(cls, operator: Operator, observed: Observed, spectrum: Spectrum) -> Blocks:
        if observed.everywhere:
            return cls(operator, observed, spectrum.k + spectrum.q, np.zeros_like(spectrum.q))
        return cls(operator, observed, spectrum.k, spectrum.q)

    def __getitem__(self, part: slice | Array) -> Blocks:
        return replace(self, s=self.s[part], q=self.q[part])

    def stencils(self) -> list[Stencil]:
        """M, Q and B, assembled."""
        M, B = self.operator.stencils()
        return [M, M if self.observed.everywhere else self.observed.stencil(), B]

    def contrast(self) -> Array:
        """By how much each block is stiffer where it is observed than where it is not."""
        return np.ones_like(self.s) if self.observed.everywhere else 1 + self.observed.strength * self.q / self.s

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
