"""Fast diagonalization in space (Sangalli and Tani), with the true diagonals of the mapped matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.parallel.layers import across, from_lines, to_lines
from ptsolve.parallel.ranks import ALONE
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.banded import BandedSystems
from ptsolve.spaces.patch.diagonals import completed, local_products
from ptsolve.spaces.patch.forms import contract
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
        """The diagonals of VᵀMV and VᵀBV for V = modes[0] ⊗ modes[1] ⊗ …, shaped like the own unknowns.

        The modes of the `line_axis` are None. Along it the result runs over (B-spline, offset), for all
        B-splines and offsets from −degree to degree. If that axis is divided, the others are a rank's strip of lines.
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
        self.flops = 4.0 * sum(self.grid.whole.free_shape) * self.grid.whole.free_size
        self._observed: tuple[Sequence[Probe], Array] | None = None

    def factors(self) -> dict[int, Factor]:
        """The modes, by axis."""
        layers, axes = self.grid.free_layers, enumerate(self.vectors)
        return {k: Factor(V) if k else across(V, layers, layers) for k, V in axes if V is not None}

    def solver(self, s: Array, q: Array, probes: Sequence[Probe] | None) -> BlockSolver:
        kind = Diagonalization if self.line_axis is None else LineDiagonalization
        return kind(self, s, q, None if probes is None else self._diagonal(probes))

    def _diagonal(self, probes: Sequence[Probe]) -> Array:
        """Of VᵀQV."""
        if self._observed is None or self._observed[0] is not probes:
            products = local_products(self.grid, self.vectors)
            local = np.sum([contract([pair], products, ALONE) for pair in gram_pairs(probes)], axis=0)
            self._observed = probes, completed(self.grid, self.vectors, local)
        return self._observed[1]


class Diagonalization:
    """Block⁻¹ ≈ V·(s·m + q·diag Q + b)⁻¹·Vᵀ: all GEMM, and nothing to store per frequency."""

    def __init__(self, modes: TensorModes, s: Array, q: Array, observed: Array | None) -> None:
        self.modes, self.s, self.q, self.observed = modes, s, q, observed
        self.V = Kronecker(list(modes.factors().values()))

    def solve(self, R: Array, out: Array) -> None:
        m, q, b = self.modes.m, self.observed, np.maximum(self.modes.b, 0)
        for part in batches(len(R), self.modes.grid.row_size):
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
        space, axis = modes.grid.whole, modes.line_axis or 0
        self.grid, self.axis, self.V = modes.grid, axis, {k + 1: V for k, V in modes.factors().items()}

        def lower_band(diagonals: Array) -> Array:
            """Shape (position, offset, one frequency, *modes)."""
            band = np.moveaxis(diagonals, axis, 0)
            band = band.reshape(space.shape[axis], 2 * space.degree + 1, 1, *band.shape[1:])
            return band[space.free[axis], : space.degree + 1]

        per_frequency = (-1, *[1] * (modes.m.ndim - 1))
        bands = s.reshape(per_frequency) * lower_band(modes.m)
        bands += lower_band(modes.b)
        if observed is not None:
            bands += q.reshape(per_frequency) * lower_band(observed)
        self._systems = BandedSystems(bands)
        self._lines = np.empty_like(bands[:, 0])

    def solve(self, R: Array, out: Array) -> None:
        grid, shape = np.moveaxis(self._lines, 0, self.axis + 1), self.grid.own.free_shape
        for part in batches(len(R), self.grid.row_size):
            modal = R[part].reshape(-1, *shape)
            for axis, V in self.V.items():
                modal = V.T.along(modal, axis)
            grid[part] = modal if self.axis else to_lines(modal, self.grid.free_layers)
        self._systems.solve(self._lines)
        for part in batches(len(R), self.grid.row_size):
            modal = np.ascontiguousarray(grid[part])
            modal = modal if self.axis else from_lines(modal, self.grid.free_layers, shape[1:])
            for axis, V in self.V.items():
                modal = V.along(modal, axis)
            out[part] = modal.reshape(len(modal), -1)
