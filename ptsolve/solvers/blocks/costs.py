"""A rough model of what the block solvers cost. Only the ratios between its times matter."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.discrete.model import Model
from ptsolve.solvers.blocks.dissection import factor_cost

SHARING = (1.5, 4.0, 16.0)

# Seconds per flop, entry or unknown on one core, from benchmarks/kernels.py.
GEMM_FLOP = 1 / 35e9
FACTOR_FLOP = {True: 1 / 25e9, False: 1 / 3e9}  # with and without CHOLMOD
FACTOR_ENTRY = 3e-8
SOLVE_ENTRY_FIRST, SOLVE_ENTRY_FURTHER = 2e-9, 6e-10
STATE_UNKNOWN, CONTROL_POINT = 2.5e-8, 6e-8


class Costs:
    negligible = 0.15

    def __init__(self, model: Model, formulation: str) -> None:
        space = model.space
        self.entries, self.flops = factor_cost(space.free_shape, space.degree)
        self.factor_bytes = 11 * self.entries
        self.frequencies = model.frequencies
        self.iterations = {"condensed": 7, "2x2": 18, "3x3": 28}[formulation]
        self.transforms = 4 * sum(space.free_shape) * space.free_size * GEMM_FLOP
        self.rest = STATE_UNKNOWN * space.free_size  # of an iteration, per frequency
        if formulation != "condensed" or not model.control.contains_equation:
            self.rest += (
                CONTROL_POINT * prod(space.gauss_shape) * model.time.control_basis.size / self.frequencies
            )

    def _iterations(self, condition: float) -> float:
        return self.iterations * condition**0.5

    def diagonalization(self, condition: float) -> float:
        return self._iterations(condition) * self.frequencies * (self.transforms + self.rest)

    def cholesky(self, runs: Sequence[slice], ratio: float, cholmod: bool) -> Array:
        """Seconds for each frequency; a run of them shares its factorisation and its passes over the factor."""
        further = SOLVE_ENTRY_FURTHER if cholmod else SOLVE_ENTRY_FIRST
        seconds = np.full(self.frequencies, self._iterations(ratio) * (self.rest + further * self.entries))
        once = 1e-3 + self.flops * FACTOR_FLOP[cholmod] + self.entries * FACTOR_ENTRY
        once += self._iterations(ratio) * (SOLVE_ENTRY_FIRST - further) * self.entries
        for rows in runs:
            seconds[rows] += once / (rows.stop - rows.start)
        return seconds
