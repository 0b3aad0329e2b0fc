"""Fast diagonalization in space (Sangalli and Tani), with the true diagonals of the mapped matrices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import prod
from typing import Any, Protocol

import numpy as np

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.kernels.loading import is_worthwhile
from ptsolve.parallel.layers import Across, from_lines, to_lines
from ptsolve.parallel.ranks import ALONE
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.banded import Compiled, Factorised
from ptsolve.spaces.patch.diagonals import completed, local_products
from ptsolve.spaces.patch.forms import contract
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.probes import gram_pairs
from ptsolve.spaces.protocol import BlockSolver
from ptsolve.splines.kronecker import Factor, Kronecker
from ptsolve.splines.mirror import transform

MULTIPLY_ADDS = 40  # that the banded solve of one unknown is worth
SINGLE_CONDITION = 1e8  # up to which a block loses at most 10⁻³ in single precision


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

    def factors(self, dtype: type = np.float64) -> dict[int, Factor]:
        """The modes, by axis."""
        layers = self.grid.free_layers
        axes: dict[int, Array] = {k: V.astype(dtype, copy=False) for k, V in enumerate(self.vectors) if V is not None}
        return {k: transform(V) if k or layers.ranks.size == 1 else Across(V, layers, layers) for k, V in axes.items()}

    def solver(self, s: Array, q: Array, probes: Sequence[Probe] | None, may_round: bool = False) -> BlockSolver:
        observed = None if probes is None else self._diagonal(probes)
        if self.line_axis is None:
            return Diagonalization(self, s, q, observed)
        return LineDiagonalization(self, s, q, observed, may_round)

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
    """Diagonal in all axes but one, and a banded solve along that one, for each frequency and mode.

    If it `may_round`, a large one transforms in single precision, for those blocks whose condition allows that.
    """

    def __init__(self, modes: TensorModes, s: Array, q: Array, observed: Array | None, may_round: bool) -> None:
        space, axis = modes.grid.whole, modes.line_axis or 0
        self.grid, self.axis = modes.grid, axis

        def lower_band(diagonals: Array) -> Array:
            """Shape (position, offset, modes)."""
            band = flat_rows(np.moveaxis(diagonals, axis, 0))
            return band.reshape(space.shape[axis], 2 * space.degree + 1, band.shape[1])[
                space.free[axis], : space.degree + 1
            ]

        terms = [(s, modes.m), (np.ones(len(s)), modes.b), *([] if observed is None else [(q, observed)])]
        bands, shifts = np.stack([lower_band(term[1]) for term in terms]), np.column_stack([term[0] for term in terms])
        is_large = is_worthwhile(MULTIPLY_ADDS * len(s) * space.free_size)
        self._parts = list(batches(len(s), self.grid.row_size, (Compiled if is_large else Factorised).batch_entries))
        self._systems = Compiled(bands, shifts) if is_large else Factorised(bands, shifts, self._parts)
        self._is_single = (
            _bear_single(modes, s, *bands[:2, :, -1]) if may_round and is_large else np.zeros(len(s), bool)
        )
        self._V = cache(modes.factors)

    def solve(self, R: Array, out: Array) -> None:
        shape, layers = self.grid.own.free_shape, self.grid.free_layers
        for part in self._parts:
            dtype = np.float32 if self._is_single[part].all() else np.float64
            modal = R[part].reshape(part.stop - part.start, *shape).astype(dtype, copy=False)
            for axis, V in self._V(dtype).items():
                modal = V.T.along(modal, axis + 1)
            lines = np.moveaxis(modal, self.axis + 1, 1) if self.axis else to_lines(modal, layers)
            lines = self._systems.solve(part, lines.reshape(*lines.shape[:2], prod(lines.shape[2:]))).reshape(
                lines.shape
            )
            modal = np.moveaxis(lines, 1, self.axis + 1) if self.axis else from_lines(lines, layers, shape[1:])
            for axis, V in self._V(dtype).items():
                modal = V.along(modal, axis + 1)
            out[part] = flat_rows(modal)


def _bear_single(modes: TensorModes, s: Array, m: Array, b: Array) -> Array:
    """Rounding errs by eps·√condition in a block's own norm. The numbers must also stay far from overflow."""
    largest = modes.grid.ranks.largest
    size = prod(np.abs(V).max() for V in modes.vectors if V is not None)
    heaviest, lightest = largest(m.max(initial=0)), 1 / largest((1 / m).max(initial=0))
    is_in_range = (1e-4 < size < 1e4) & (s * lightest > 1e-15) & (s * heaviest < 1e15)
    return is_in_range & (largest((b / m).max(initial=0)) < SINGLE_CONDITION * s)
