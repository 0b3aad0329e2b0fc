"""What the three formulations share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.solvers.equation import StateEquation
from ptsolve.solvers.frequencies import Frequencies
from ptsolve.solvers.misfit import Misfit
from ptsolve.spaces.protocol import BlockSolver


@dataclass(frozen=True, eq=False)
class Ingredients:
    """What a system is built from. Without a `misfit` it solves the uncontrolled equation."""

    equation: StateEquation
    misfit: Misfit | None
    frequencies: Frequencies
    blocks: BlockSolver
    alpha: float


class System(ABC):
    """A symmetric system for corrections to the iterate, whose state is `Y`.

    Vectors are flat, hold this rank's `size` entries, and begin with the state in the frequency basis.
    After `residual`, the attributes `control_norm`, `prior` and `squares` (misfit² by sample) describe Y.
    """

    size: int

    def __init__(self, parts: Ingredients, Y: Array) -> None:
        self.parts, self.Y, self.frequencies = parts, Y, parts.frequencies
        self.comm, self.state_size = (
            self.frequencies.model.grid.everyone.communicator(),
            int(np.prod(self.frequencies.shape)),
        )
        self.control_norm, self.prior, self.squares = 0.0, 0.0, np.zeros(0)

    @abstractmethod
    def apply(self, x: Array, out: Array) -> None: ...

    @abstractmethod
    def residual(self, out: Array) -> None:
        """The residual of the iterate, from L itself and not from the expanded form of S."""

    def precondition(self, r: Array, out: Array) -> None:
        self.parts.blocks.solve(self.state_part(r), self.state_part(out))

    def correct(self, x: Array) -> None:
        """Add a correction to the iterate; x may be kept."""
        self.frequencies.add_to_state(self.state_part(x), self.Y)

    def start_from(self, Y: Array) -> None:
        self.Y[:] = Y

    def state_part(self, x: Array) -> Array:
        return x[: self.state_size].reshape(self.frequencies.shape)

    def _state_residual(self, loads: Array, out: Array) -> None:
        """The state's part of the residual, from the equation's share of the gradient."""
        if self.parts.misfit:
            gradient, self.squares = self.parts.misfit.gradient(self.Y)
            gradient /= self.parts.alpha
            loads += gradient
        if self.frequencies.model.time.free_start:
            self.prior = self.parts.equation.add_prior(self.Y, loads)
        self.frequencies.from_sparse_loads(np.negative(loads, out=loads), self.state_part(out))
