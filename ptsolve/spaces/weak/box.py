"""Constant coefficients on a box, where the 1D pencils (K_k, M_k) diagonalise M, K and B exactly.

With V = V₁ ⊗ … ⊗ V_d, VᵀMV = I, VᵀKV = Λ and VᵀBV = Λ², where Λ holds the sums of the 1D eigenvalues.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property, reduce

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.parallel.layers import kronecker
from ptsolve.problem.tensors import FormulaTensor
from ptsolve.spaces.weak.compiled import CompiledBox, pays_to_compile
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.mass import LONGEST_INVERSE, SeparableMass, kronecker_matrix, line_matrix
from ptsolve.spaces.weak.material import Material
from ptsolve.spaces.weak.operator import WeakOperator
from ptsolve.splines.kronecker import Factor, Kronecker


def diffusivities(layout: Layout, material: Material) -> Array | None:
    """κD along each edge, if the domain is a box on which the operator separates."""
    grid, tensor = layout.grid, material.tensor
    if grid is None or grid.patch.box_lengths is None or material.constants is None:
        return None
    if grid.dimension == 1 and layout.size > LONGEST_INVERSE:
        return None
    if material.equation.tensor is None:
        return np.full(grid.dimension, material.constants[0])
    if not isinstance(tensor, FormulaTensor) or any(f.variables or not f.node for row in tensor.entries for f in row):
        return None
    axes = grid.patch.edges / grid.patch.box_lengths
    D = axes.T @ tensor([np.zeros(())] * grid.dimension) @ axes
    is_diagonal = np.abs(D - np.diag(np.diag(D))).max() <= 1e-14 * np.diag(D).min()
    return material.constants[0] * np.diag(D) if is_diagonal else None


class BoxStiffness:
    """The whole K = Σ_k M₁ ⊗ … ⊗ K_k ⊗ … ⊗ M_d, where K₁ carries c."""

    def __init__(self, M: SeparableMass, material: Material, diffusivities: Array) -> None:
        assert M.grid.patch.box_lengths is not None and material.constants
        self.grid, self.masses, lines = M.grid, M.lines, []
        self._whole = BoxStiffness(M.whole(), material, diffusivities) if M.grid.cuts else None
        for basis, length, kappa in zip(M.grid.bases, M.grid.patch.box_lengths, diffusivities, strict=True):
            lines.append(kappa * line_matrix(basis, basis.gauss()[1] / length, 1))
        for part in material.losing:
            for side in (side for side in part.sides if side.side not in M.grid.cuts):
                ends = np.zeros(M.grid.shape[side.axis])
                ends[-side.end] = material.loss(part, 0, ())
                lines[side.axis] = lines[side.axis] + sp.diags(ends)
        lines[0] = lines[0] + material.constants[1] * M.lines[0]
        self.lines = list(map(sp.csr_array, lines))
        self._factors = [(Factor(M), Factor(K)) for M, K in zip(self.masses, self.lines, strict=True)]

    def _chains(self, states: Array, others: Array | None = None) -> tuple[Array, Array]:
        """The states times M along all axes but the last; and K·states + M·others."""
        m = states.reshape(len(states), *self.grid.shape)
        k = self._factors[0][1].along(m, 1)
        if others is not None:
            k += self._factors[0][0].along(others.reshape(m.shape), 1)
        for axis, (M, K) in enumerate(self._factors[1:], 2):
            m = self._factors[axis - 2][0].along(m, axis - 1)
            k = M.along(k, axis)
            k += K.along(m, axis)
        return m, k

    def __call__(self, states: Array) -> Array:
        return flat_rows(self._chains(states)[1])

    def with_mass(self, states: Array) -> tuple[Array, Array]:
        """M·states and K·states, which have steps in common."""
        m, k = self._chains(states)
        return flat_rows(self._factors[-1][0].along(m, -1)), flat_rows(k)

    def plus_mass(self, states: Array, others: Array) -> Array:
        """K·states + M·others."""
        return flat_rows(self._chains(states, others)[1])

    @property
    def matrix(self) -> sp.csr_array:
        terms = ([*self.masses[:k], K, *self.masses[k + 1 :]] for k, K in enumerate(self.lines))
        return sp.csr_array(sum(map(kronecker_matrix, terms)))

    def pencils(self) -> list[tuple[Array, Array]]:
        if self._whole:
            return self._whole.pencils()
        lines = zip(self.lines, self.masses, self.grid.free, strict=True)
        return [(K[part, part].toarray(), M[part, part].toarray()) for K, M, part in lines]


class BoxOperator(WeakOperator):
    """It acts on the coefficients of B-splines, and is `NearlySeparable`."""

    batch_rows = 1
    line_axis = None

    def __init__(self, layout: Layout, M: SeparableMass, K: BoxStiffness) -> None:
        super().__init__(layout, M, K)
        self.grid, self._stiffness, self._pencils = M.grid, K, K.pencils
        self._box: BoxStiffness | CompiledBox = K

    def for_rows(self, rows: int) -> BoxOperator:
        if not pays_to_compile(self.grid.shape, self.grid.degree, rows):
            return self
        compiled = copy(self)
        compiled._box = CompiledBox(self._stiffness.masses, self._stiffness.lines, self.grid.degree)
        return compiled

    def L(self, rate: Array, value: Array) -> Array:
        return self.layout.restricted(self._collect(self._box.plus_mass(self._spread(value), self._spread(rate))))

    def LT(self, controls: Array) -> tuple[Array, Array]:
        rate, value = self._box.with_mass(self._spread(self.layout.embedded(controls)))
        return self._collect(rate), self._collect(value)

    @cached_property
    def _eigenpairs(self) -> list[tuple[Array, Array]]:
        return self.grid.ranks.by_first(lambda: [eigh(*pencil) for pencil in self._pencils()])

    def vectors(self) -> list[Array | None]:
        return [V for _, V in self._eigenpairs]

    @cached_property
    def eigenvalues(self) -> Array:
        """Λ on this rank's layers of modes, flat."""
        first, *others = (np.maximum(values, 0) for values, _ in self._eigenpairs)
        return reduce(np.add.outer, others, first[self.grid.free_layers.own]).ravel()

    def diagonals(self, modes: Sequence[Array | None]) -> tuple[Array, Array]:
        return np.ones(self.grid.own.free_shape), self.eigenvalues.reshape(self.grid.own.free_shape) ** 2

    @cached_property
    def _MV(self) -> Kronecker:
        layers = self.grid.free_layers
        return kronecker([M @ V for (_, M), V in zip(self._pencils(), self.vectors(), strict=True)], layers, layers)

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        squares = self.eigenvalues**2
        for part in batches(len(X), self.grid.row_size):
            modal = self._MV.T(X[part].reshape(-1, *self.grid.own.free_shape))
            flat_rows(modal)[...] *= shifts[part, None] + squares
            self._MV(modal, out[part])
