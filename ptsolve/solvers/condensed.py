"""The condensed formulation: S·y = b with S = M_q/α + LᵀM⁻¹L, in the frequency basis."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.solvers.system import Ingredients, System


class Condensed(System):
    """If the control space contains Ly, then M⁻¹ cancels, and with v = Uᵀ·w for the `ends` w of time

        Ŝ = D ⊗ M + I ⊗ B + Σ ±vvᵀ ⊗ K,

    so that an iteration communicates one or two space vectors. Quadrature leaves K slightly unsymmetric on a
    curved patch. The term for that is added if the asymmetry is not `negligible`.
    """

    def __init__(self, parts: Ingredients, Y: Array, negligible: float = 0.0) -> None:
        super().__init__(parts, Y)
        self.size, self.model = self.state_size, parts.equation.model
        self.operator, self.observed = self.model.space.operator, self.frequencies.observed
        spectrum, own = self.frequencies.spectrum, self.frequencies.rows.own
        self._limited_in_space = not self.observed.everywhere
        is_separate = self._limited_in_space and self.observed.sampling.always
        self._D = (spectrum.k if is_separate else spectrum.k + spectrum.q)[own]
        self._expanded = self.model.space.control.contains_equation
        self._is_skew = self._expanded and self.operator.asymmetry > negligible

    def apply(self, x: Array, out: Array) -> None:
        X, SX = self.state_part(x), self.state_part(out)
        if not self._expanded:
            self._apply_through_control(X, SX)
            return
        self.operator.blocks(self._D, X, SX)
        self.frequencies.add_ends(self.model.time.end_signs, X, SX)
        if self._is_skew:
            commutator, skewed, product = self._skew_work
            self.operator.skew(X, skewed)
            SX += commutator(skewed, product)
        if self._limited_in_space:
            self.frequencies.add_observation(X, SX, minus_mass=True)

    @cached_property
    def _skew_work(self) -> tuple[TimeMatrix, Array, Array]:
        U, time, rows = self.frequencies.spectrum.U, self.model.time, self.frequencies.rows
        C = U.T @ (time.rate.T @ time.value @ U)
        return (TimeMatrix(C - C.T, rows, rows), np.empty(self.frequencies.shape), np.empty(self.frequencies.shape))

    def _apply_through_control(self, X: Array, SX: Array) -> None:
        loads, _ = self.parts.equation.gradient(self.frequencies.state(X), forced=False, repeated=True)
        self.frequencies.from_loads(loads, SX)
        self.frequencies.add_observation(X, SX)

    def residual(self, out: Array) -> None:
        loads, self.control_norm = self.parts.equation.gradient(self.Y)
        self._state_residual(loads, out)
