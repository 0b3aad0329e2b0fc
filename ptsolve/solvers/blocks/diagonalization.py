"""Fast diagonalization in space (Sangalli and Tani), with the true diagonals of the mapped matrices."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigh

from ptsolve.arrays import Array, batches
from ptsolve.discrete.operator import Operator
from ptsolve.solvers.blocks.banded import BandedSystems
from ptsolve.solvers.blocks.base import Blocks, BlockSolver
from ptsolve.splines.kronecker import Factor, Kronecker

# The free target and the solves of a study share their operator's modes.
_known: WeakKeyDictionary[Operator, tuple[list[Any], Array, Array]] = WeakKeyDictionary()


class Modes:
    """V = V₁ ⊗ … ⊗ V_d, and the diagonals m, q, b of VᵀMV, VᵀQV, VᵀBV. Every rank must build it.

    On a mapped patch the axis along which the map distorts most, `line_axis`, keeps its B-splines.
    The "diagonals" then hold a band along that axis, as `Operator.diagonals` describes.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.line_axis = blocks.operator.line_axis
        if blocks.operator not in _known:
            pencils = enumerate(blocks.operator.pencils())
            vectors = [None if k == self.line_axis else eigh(B, M)[1] for k, (B, M) in pencils]
            _known[blocks.operator] = vectors, *blocks.operator.diagonals(vectors)
        self.vectors, self.m, self.b = _known[blocks.operator]
        self.q = None if blocks.observed.everywhere else blocks.observed.diagonal(self.vectors)

    def solver(self, blocks: Blocks) -> BlockSolver:
        return Diagonalization(blocks, self) if self.line_axis is None else LineDiagonalization(blocks, self)


class Diagonalization:
    """Block⁻¹ ≈ V·(s·m + q·diag Q + b)⁻¹·Vᵀ: all GEMM, and nothing to store per frequency."""

    def __init__(self, blocks: Blocks, modes: Modes) -> None:
        self.blocks, self.modes, self.V = blocks, modes, Kronecker(modes.vectors)

    def solve(self, R: Array, out: Array) -> None:
        m, q, b = self.modes.m, self.modes.q, np.maximum(self.modes.b, 0)
        for part in batches(len(R), m.size):
            diagonal = np.multiply.outer(self.blocks.s[part], m)
            diagonal += b
            if q is not None:
                diagonal += np.multiply.outer(self.blocks.q[part], q)
            modal = self.V.T(R[part].reshape(diagonal.shape))
            modal /= diagonal
            self.V(modal, out[part])


class LineDiagonalization:
    """Diagonal in all axes but one, and a banded solve along that one, for each frequency and mode."""

    def __init__(self, blocks: Blocks, modes: Modes) -> None:
        space, axis = blocks.operator.space, modes.line_axis or 0
        self.shape, self.axis = space.free_shape, axis
        self.V = {k + 1: Factor(V) for k, V in enumerate(modes.vectors) if V is not None}

        def lower_band(diagonals: Array) -> Array:
            """Shape (position, offset, one frequency, *modes)."""
            band = np.moveaxis(diagonals, axis, 0)
            band = band.reshape(space.shape[axis], 2 * space.degree + 1, 1, *band.shape[1:])
            return band[space.free[axis], : space.degree + 1]

        per_frequency = (-1, *[1] * (space.dimension - 1))
        bands = blocks.s.reshape(per_frequency) * lower_band(modes.m)
        bands += lower_band(modes.b)
        if modes.q is not None:
            bands += blocks.q.reshape(per_frequency) * lower_band(modes.q)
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
