"""A rough model of what the block solvers cost. Only the ratios between its times matter."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.discrete.model import Model
from ptsolve.solvers.blocks.dissection import factor_cost

# Seconds per flop, matrix entry or unknown, as measured on one core.
GEMM_FLOP = 1 / 35e9
FACTOR_FLOP = {True: 1 / 20e9, False: 1 / 2e9}  # with and without CHOLMOD
FACTOR_ENTRY, INCOMPLETE_ENTRY = 4e-8, 3e-7
SOLVE_ENTRY_FIRST, SOLVE_ENTRY_FURTHER = 3e-9, 1e-9
STATE_UNKNOWN, CONTROL_POINT = 2.5e-8, 4e-8

ITERATIONS = {"condensed": 7, "2x2": 18, "3x3": 30}  # with exact blocks
LIMITED_IN_BOTH = 30.0  # the condition that exact blocks leave if the observation is limited in time and space


class Costs:
    """The methods give seconds for each frequency, summed over set-up and all iterations."""

    def __init__(self, model: Model, formulation: str, limited_in_both: bool = False) -> None:
        space = model.space
        self.entries, self.flops = factor_cost(space.free_shape, space.degree)
        self.band_entries = space.free_size * (2 * space.degree + 1) ** space.dimension
        self.factor_bytes, self.incomplete_bytes = 10.5 * self.entries, 6 * self.band_entries
        self.assembly_bytes = 36 * self.band_entries
        self._frequencies, self._iterations = model.frequencies, ITERATIONS[formulation]
        self._floor = LIMITED_IN_BOTH if limited_in_both else 1.0
        self._transforms = 4 * sum(space.free_shape) * space.free_size * GEMM_FLOP
        self._rest = STATE_UNKNOWN * space.free_size  # of an iteration
        if formulation != "condensed" or not model.control.contains_equation:
            self._rest += CONTROL_POINT * prod(space.gauss_shape) * model.time.control_basis.size / model.frequencies

    def iterations(self, condition: float, contrast: float) -> float:
        return self._iterations * max(condition, min(self._floor, contrast)) ** 0.5

    def diagonalization(self, iterations: float) -> Array:
        return np.full(self._frequencies, iterations * (self._transforms + self._rest))

    def hybrid(self, iterations: float, runs: Sequence[Array]) -> Array:
        seconds = self.diagonalization(iterations)
        for rows in runs:
            seconds[rows] += self.band_entries / 2 * (INCOMPLETE_ENTRY / len(rows) + iterations * SOLVE_ENTRY_FIRST)
        return seconds

    def cholesky(self, iterations: float, runs: Sequence[slice], cholmod: bool) -> Array:
        """A run of equal blocks shares its factorisation, and with CHOLMOD its passes over the factor."""
        further = SOLVE_ENTRY_FURTHER if cholmod else SOLVE_ENTRY_FIRST
        seconds = np.full(self._frequencies, iterations * (self._rest + further * self.entries))
        once = 1e-3 + self.flops * FACTOR_FLOP[cholmod] + self.entries * FACTOR_ENTRY
        once += iterations * (SOLVE_ENTRY_FIRST - further) * self.entries
        for rows in runs:
            seconds[rows] += once / (rows.stop - rows.start)
        return seconds
