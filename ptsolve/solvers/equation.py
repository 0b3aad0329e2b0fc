"""The space–time operator L = ∂ₜ + A_h and its transpose, matrix-free."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ptsolve.arrays import BATCH_ENTRIES, Array, add_product, batches, nonzero_rows
from ptsolve.kernels.loading import ITERATIONS
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.shares import Division, Halo
from ptsolve.spaces.forcing import Forcing
from ptsolve.spaces.model import Model
from ptsolve.spaces.protocol import Fused

WINDOW = 16  # rows of the control whose rate and value exist at once

Visitor = Callable[[slice, Array], Array]
InSpace = Callable[[slice, Array, Array], None]


class StateEquation:
    """Works on states Y (own time rows, space.size), a few rows of the control at a time. Creating one is collective.

    Callers that sweep in every iteration say that it is `repeated`.
    """

    def __init__(self, model: Model, rows: Rows) -> None:
        self.model, self.space, self.rows = model, model.space, rows
        self.control_rows = controls = Rows.even(rows.comm, model.time.control_basis.size)
        in_time = np.stack([matrix[controls.own].toarray() for matrix in (model.time.rate, model.time.value)])
        used = np.flatnonzero(in_time.any(axis=(0, 1)))
        self._halo = Halo(Division(Ranks(rows.comm), rows.count), np.setdiff1d(used, np.r_[rows.own]))
        self._in_time = in_time[..., rows.own], in_time[..., self._halo.ghosts]
        control = self.space.control
        self._in_space = cache(lambda repeated: control.equation(controls.count, ITERATIONS if repeated else 1))
        with model.grid.together():
            self.forcing = Forcing(self.space.drives(), model.time, np.eye(controls.total)[controls.own])

    def sweep(self, Y: Array, visit: Visitor, forced: bool, repeated: bool = False, linear: bool = False) -> Array:
        """Lᵀ·visit(rows, LY − F), or without F unless `forced`.

        The visitor takes loads and gives controls. If it is `linear`, rows of zeros are skipped, which
        makes a sweep over a mere initial state cheap.
        """
        equation, points = self._in_space(repeated), self.model.share_of(self.space.footprint().points)
        forced = forced and bool(self.forcing.parts)

        def in_space(window: slice, rate: Array, value: Array) -> None:
            for part in batches(len(rate), points, max(BATCH_ENTRIES, equation.batch_rows * points)):
                rows = slice(window.start + part.start, window.start + part.stop)
                defect = equation.L(rate[part], value[part])
                if forced:
                    self.forcing.subtract_from(defect, rows)
                rate[part], value[part] = equation.LT(visit(rows, defect))

        return self._by_windows(Y, in_space, skip_zeros=linear and not forced)

    def gradient(self, Y: Array, forced: bool = True, repeated: bool = False) -> tuple[Array, float]:
        """LᵀM⁻¹(LY − F), and ‖u‖ for u = M⁻¹(F − LY).

        The norm is taken of u itself, so it does not cancel when u is small.
        """
        equation, squares = self._in_space(repeated), []

        def project(_: slice, defect: Array) -> Array:
            control = self.space.control.solve(defect)
            squares.append(float(np.vdot(control, defect)))
            return control

        if isinstance(equation, Fused) and not (forced and self.forcing.parts):
            loads = self._by_windows(Y, lambda _, *both: squares.append(equation.gradient(*both)), skip_zeros=True)
        else:
            loads = self.sweep(Y, project, forced, repeated, linear=True)
        return loads, self.model.grid.everyone.total(sum(squares)) ** 0.5

    def _by_windows(self, Y: Array, in_space: InSpace, skip_zeros: bool) -> Array:
        """Form the rate and value of some rows, let `in_space` turn them into their loads, and add those up."""
        states = Y, np.ascontiguousarray(self._halo.fetch(Y.T).T)
        loads, span = [np.zeros(each.shape) for each in states], self._span(states) if skip_zeros else None
        first, last = span or (0, self.control_rows.count)
        step = max(WINDOW, BATCH_ENTRIES // self.model.share_of(self.model.whole.size))
        work = np.empty((2 * min(step, last - first), self.space.size))
        for start in range(first, last, step):
            window = slice(start, min(start + step, last))
            both = work[: 2 * (window.stop - start)]
            (own, inner), (near, outer) = (_band(np.vstack(matrices[:, window])) for matrices in self._in_time)
            np.matmul(inner, Y[own], out=both)
            add_product(outer, states[1][near], both)
            in_space(window, *np.split(both, 2))
            add_product(inner.T, both, loads[0][own])
            add_product(outer.T, both, loads[1][near])
        self._halo.add_back(loads[1].T, loads[0].T)
        return loads[0]

    def _span(self, states: tuple[Array, Array]) -> tuple[int, int]:
        """Of the control's rows that a row with anything in it reaches."""
        is_reached = np.zeros(self.control_rows.count)
        for rows, matrices in zip(states, self._in_time, strict=True):
            is_reached += matrices.any(axis=0) @ nonzero_rows(rows)
        reached = np.flatnonzero(self.model.grid.space.sum(is_reached))
        return (int(reached[0]), int(reached[-1]) + 1) if len(reached) else (0, 0)

    def add_prior(self, Y: Array, loads: Array) -> float:
        """An unknown start adds twice its energy to ‖u‖². Return that, and add half its gradient to `loads`."""
        w = self.model.time.ends[0]
        energy, load = self.space.energy(self.rows.combine(w[None], Y)[0])
        for row in np.flatnonzero(w[self.rows.own]):
            loads[row] += 2 * w[self.rows.own][row] * load
        return 2 * energy


def _band(matrix: Array) -> tuple[slice, Array]:
    """The run of columns that are not zero, and the matrix on those."""
    used = np.flatnonzero(matrix.any(axis=0))
    columns = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
    return columns, matrix[:, columns].copy()
