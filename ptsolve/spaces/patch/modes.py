"""Fast diagonalization in space (Sangalli and Tani), with the true diagonals of the mapped matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.parallel.ranks import ALONE
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.banded import BandedSystems
from ptsolve.spaces.patch.forms import contract, mode_products
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.probes import gram_pairs
from ptsolve.spaces.protocol import BlockSolver
from ptsolve.splines.kronecker import Factor, Kronecker


class NearlySeparable(Protocol):
    grid: SplineGrid

    @property
    def line_axis(self) -> int | None:
        """The axis that diagonalization in space should leave out, if any."""

    def vectors(self) -> list[Array | None]:
        """For each axis, the eigenvectors of a pencil that nearly diagonalise M and B; None for the `line_axis`."""

    def diagonals(self, modes: Sequence[Any]) -> tuple[Array, Array]:
        """The diagonals of VᵀMV and VᵀBV for V = modes[0] ⊗ modes[1] ⊗ …, shaped like the grid.

        The modes of the `line_axis` are None. Along it the result runs over (B-spline, offset), for all
        B-splines and offsets from −degree to degree.
        """


class TensorModes:
    """V = V₁ ⊗ … ⊗ V_d, and the diagonals m and b of VᵀMV and VᵀBV. Every rank must build it.

    On a mapped patch the axis along which the map distorts most, `line_axis`, keeps its B-splines.
    The "diagonals" then hold a band along that axis.
    """

    def __init__(self, operator: NearlySeparable) -> None:
        self.grid, self.line_axis = operator.grid, operator.line_axis
        self.vectors = operator.vectors()
        self.m, self.b = operator.diagonals(self.vectors)
        self.flops = 4.0 * sum(self.grid.free_shape) * self.grid.free_size
        self._observed: tuple[Sequence[Probe], Array] | None = None

    def solver(self, s: Array, q: Array, probes: Sequence[Probe] | None) -> BlockSolver:
        kind = Diagonalization if self.line_axis is None else LineDiagonalization
        return kind(self, s, q, None if probes is None else self._diagonal(probes))

    def _diagonal(self, probes: Sequence[Probe]) -> Array:
        """Of VᵀQV."""
        if self._observed is None or self._observed[0] is not probes:
            products = mode_products(self.grid.embedded(self.vectors))
            self._observed = probes, np.sum([contract([pair], products, ALONE) for pair in gram_pairs(probes)], axis=0)
        return self._observed[1]


class Diagonalization:
    """Block⁻¹ ≈ V·(s·m + q·diag Q + b)⁻¹·Vᵀ: all GEMM, and nothing to store per frequency."""

    def __init__(self, modes: TensorModes, s: Array, q: Array, observed: Array | None) -> None:
        self.modes, self.s, self.q, self.observed, self.V = modes, s, q, observed, Kronecker(modes.vectors)

    def solve(self, R: Array, out: Array) -> None:
        m, q, b = self.modes.m, self.observed, np.maximum(self.modes.b, 0)
        for part in batches(len(R), m.size):
            diagonal = np.multiply.outer(self.s[part], m)
            diagonal += b
            if q is not None:
                diagonal += np.multiply.outer(self.q[part], q)
            modal = self.V.T(R[part].reshape(diagonal.shape))
            modal /= diagonal
            self.V(modal, out[part])


class LineDiagonalization:
    """Diagonal in all axes but one, and a banded solve along that one, for each frequency and mode."""

    def __init__(self, modes: TensorModes, s: Array, q: Array, observed: Array | None) -> None:
        space, axis = modes.grid, modes.line_axis or 0
        self.shape, self.axis = space.free_shape, axis
        self.V = {k + 1: Factor(V) for k, V in enumerate(modes.vectors) if V is not None}

        def lower_band(diagonals: Array) -> Array:
            """Shape (position, offset, one frequency, *modes)."""
            band = np.moveaxis(diagonals, axis, 0)
            band = band.reshape(space.shape[axis], 2 * space.degree + 1, 1, *band.shape[1:])
            return band[space.free[axis], : space.degree + 1]

        per_frequency = (-1, *[1] * (space.dimension - 1))
        bands = s.reshape(per_frequency) * lower_band(modes.m)
        bands += lower_band(modes.b)
        if observed is not None:
            bands += q.reshape(per_frequency) * lower_band(observed)
        self._systems = BandedSystems(bands)
        self._lines = np.empty_like(bands[:, 0])

    def solve(self, R: Array, out: Array) -> None:
        grid = np.moveaxis(self._lines, 0, self.axis + 1)
        for part in batches(*R.shape):
            modal = R[part].reshape(-1, *self.shape)
            for axis, V in self.V.items():
                modal = V.T.along(modal, axis)
            grid[part] = modal
        self._systems.solve(self._lines)
        for part in batches(*R.shape):
            modal = np.ascontiguousarray(grid[part])
            for axis, V in self.V.items():
                modal = V.along(modal, axis)
            out[part] = modal.reshape(len(modal), -1)
