"""The paper's KKT systems, with μ = λ/α and the preconditioners diag(P, M, M) and diag(P, M):

⎛ M_q/α  0  Lᵀ ⎞ ⎛y⎞        ⎛ M_q/α  Lᵀ ⎞ ⎛y⎞
⎜   0    M  M  ⎟ ⎜u⎟   or   ⎝   L    −M ⎠ ⎝μ⎠
⎝   L    M  0  ⎠ ⎝μ⎠
"""

from __future__ import annotations

from abc import abstractmethod
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.parallel.ranks import Ranks
from ptsolve.solvers.system import Ingredients, System


class SaddlePoint(System):
    """A vector holds the state, then `fields` control-sized blocks, of which the last is μ."""

    fields: int

    def __init__(self, parts: Ingredients, Y: Array) -> None:
        super().__init__(parts, Y)
        self.control = parts.equation.space.control
        self._shape = (self.fields, parts.equation.control_rows.count, self.control.size)
        self.size = self.state_size + prod(self._shape)
        self._controls: Array | None = None  # of the iterate; None stands for zero

    @abstractmethod
    def _control_rows(self, load: Array, controls: Array, out: Array) -> None:
        """The rows of the system below the first, from Ly and some time rows of the controls."""

    def control_part(self, x: Array) -> Array:
        return x[self.state_size :].reshape(self._shape)

    def apply(self, x: Array, out: Array) -> None:
        controls, rows = self.control_part(x), self.control_part(out)

        def visit(part: slice, Ly: Array) -> Array:
            self._control_rows(Ly, controls[:, part], rows[:, part])
            return controls[-1, part]

        loads = self.parts.equation.sweep(self.frequencies.state(self.state_part(x)), visit, False, repeated=True)
        self.frequencies.from_loads(loads, self.state_part(out))
        self.frequencies.add_observation(self.state_part(x), self.state_part(out))
        if self.frequencies.model.time.free_start:
            self.frequencies.add_ends(np.array([2.0, 0.0]), self.state_part(x), self.state_part(out))

    def precondition(self, r: Array, out: Array) -> None:
        super().precondition(r, out)
        model = self.frequencies.model
        for loads, solutions in zip(self.control_part(r), self.control_part(out), strict=True):
            for part in batches(len(loads), model.share_of(model.whole.control.size)):
                solutions[part] = self.control.solve(loads[part])

    def residual(self, out: Array) -> None:
        controls = np.broadcast_to(0.0, self._shape) if self._controls is None else self._controls
        rows, squares = self.control_part(out), []
        rows.fill(0)

        def visit(part: slice, load: Array) -> Array:
            squares.append(float(np.vdot(load, self.control.solve(load))))
            self._control_rows(load, controls[:, part], rows[:, part])
            rows[:, part] *= -1
            return np.ascontiguousarray(controls[-1, part])

        loads = self.parts.equation.sweep(self.Y, visit, True, repeated=True, linear=self._controls is None)
        self.control_norm = Ranks(self.comm).total(sum(squares)) ** 0.5
        self._state_residual(loads, out)

    def correct(self, x: Array) -> None:
        super().correct(x)
        if self._controls is None:
            self._controls = self.control_part(x)
        else:
            self._controls += self.control_part(x)

    def start_from(self, Y: Array) -> None:
        """Take the control and multiplier that belong to the state: μ = −u = M⁻¹(Ly − f)."""
        super().start_from(Y)
        self._controls = controls = np.empty(self._shape)

        def visit(part: slice, defect: Array) -> Array:
            controls[-1, part] = self.control.solve(defect)
            controls[:-1, part] = -controls[-1, part]
            return defect

        self.parts.equation.sweep(Y, visit, True, repeated=True)


class ThreeByThree(SaddlePoint):
    fields = 2

    def _control_rows(self, load: Array, controls: Array, out: Array) -> None:
        Mu, Mmu = map(self.control.mass, controls)
        np.add(Mu, Mmu, out=out[0])
        np.add(load, Mu, out=out[1])


class TwoByTwo(SaddlePoint):
    fields = 1

    def _control_rows(self, load: Array, controls: Array, out: Array) -> None:
        np.subtract(load, self.control.mass(controls[0]), out=out[0])
