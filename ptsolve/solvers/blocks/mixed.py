"""One solver for the hard frequencies, and another for the rest."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.solvers.blocks.base import Blocks, Offer, Step
from ptsolve.spaces.protocol import BlockSolver

Maker = Callable[[Blocks], Offer]


def offer(blocks: Blocks, is_hard: Array, hard: Maker, easy: Maker) -> Offer:
    if is_hard.all() or not is_hard.any():
        return (hard if is_hard.any() else easy)(blocks)
    groups = [(chosen, maker(blocks[chosen])) for chosen, maker in ((is_hard, hard), (~is_hard, easy))]
    seconds = np.empty(len(is_hard))
    for chosen, part in groups:
        seconds[chosen] = part.seconds

    def build(own: slice | Array, stack: ExitStack, step: Step) -> Mixed:
        places = [(np.cumsum(chosen) - 1)[own][chosen[own]] for chosen, _ in groups]
        solvers = [part.build(place, stack, step) for (_, part), place in zip(groups, places, strict=True)]
        return Mixed([np.flatnonzero(chosen[own]) for chosen, _ in groups], solvers)

    (_, first), (_, second) = groups
    description = f"{second.description}; for {is_hard.sum()} blocks {first.description}"
    memory, entries = first.bytes_per_rank + second.bytes_per_rank, max(first.entries, second.entries)
    return Offer(second.name, description, seconds, memory, build, entries=entries)


@dataclass
class Mixed:
    rows: list[Array]
    solvers: list[BlockSolver]

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in zip(self.rows, self.solvers, strict=True):
            if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
                solver.solve(R[rows[0] : rows[-1] + 1], out[rows[0] : rows[-1] + 1])
            elif len(rows):
                solver.solve(R[rows], solved := np.empty((len(rows), R.shape[1])))
                out[rows] = solved
