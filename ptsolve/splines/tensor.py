"""Evaluation of tensor-product splines, on grids and at scattered points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.splines.basis import Basis
from ptsolve.splines.kronecker import Factor, Kronecker

SHORT_BASIS = 16

Bases = tuple[Basis, ...]


def line_factor(basis: Basis, points: Array, derivative: int = 0) -> Factor:
    """The collocation matrix. That of a short basis, as most maps have, is quicker to build and to apply if dense."""
    if basis.size > SHORT_BASIS:
        return Factor(basis.collocation(points, derivative))
    matrix = np.zeros((len(points), basis.size))
    np.put_along_axis(matrix, *basis.local(points, derivative), axis=1)
    return Factor(matrix)


def collocation(bases: Bases, grid: Sequence[Array], derivative: Sequence[int] = ()) -> Kronecker:
    """Coefficients (…, n₁, …, n_d) → values on a grid, differentiated once along each listed axis."""
    return Kronecker([line_factor(basis, grid[k], derivative.count(k)) for k, basis in enumerate(bases)])


def local(bases: Bases, points: Array, derivative: Sequence[int] = ()) -> tuple[Array, Array]:
    """Flat indices and values, both (n, functions), of the functions that are non-zero at n ≥ 1 points (n, d)."""
    count = len(points)
    indices, weights = np.zeros((count, 1), int), np.ones((count, 1))
    for k, basis in enumerate(bases):
        index, weight = basis.local(points[:, k], derivative.count(k))
        indices = (indices[:, :, None] * basis.size + index[:, None, :]).reshape(count, -1)
        weights = (weights[:, :, None] * weight[:, None, :]).reshape(count, -1)
    return indices, weights


def evaluate(bases: Bases, coefficients: Array, points: Array, derivative: Sequence[int] = ()) -> Array:
    """Coefficients (c, n₁, …, n_d) and parameter points (n, d) → values (c, n)."""
    table = coefficients.reshape(len(coefficients), -1)
    values = np.empty((len(table), len(points)))
    for part in batches(len(points), (bases[0].degree + 1) ** len(bases), 2**19):
        indices, weights = local(bases, points[part], derivative)
        values[:, part] = np.einsum("cni,ni->cn", table[:, indices], weights)
    return values
