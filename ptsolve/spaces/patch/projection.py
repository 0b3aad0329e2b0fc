"""L² projection onto a spline space, without assembling its mass matrix."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import NotConvergedError
from ptsolve.parallel.layers import kronecker
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.quadrature import Quadrature
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.mass_inverse import scaled_inverse

TOLERANCE = 1e-14


class Projection:
    """The free functions of a grid, seen at the Gauss points. Coefficients are (rows, *grid.own.free_shape).

    The mass matrix is close to the unit cube's, scaled to the same diagonal (Loli, Sangalli and Tani's
    preconditioner): conjugate gradients reach round-off in a few steps, and on a box in one.
    """

    def __init__(self, grid: SplineGrid, volume: Quadrature) -> None:
        parts = zip(grid.bases, volume.points, grid.free, strict=True)
        matrices = [basis.collocation(points)[:, part] for basis, points, part in parts]
        self._grid, self._collocation, self._volume = grid, Kronecker(matrices), volume
        inverses = list(map(scaled_inverse, grid.whole.bases, grid.whole.free))
        self._inverse = kronecker(inverses, grid.free_layers, grid.free_layers)
        self._scale = self._collected(Kronecker([(N * N).T for N in matrices])(volume.weights[None])) ** -0.5

    def _at_points(self, coefficients: Array) -> Array:
        local = self._grid.unknown_halo.spread(flat_rows(coefficients))
        return self._collocation(local.reshape(len(local), *self._grid.free_shape))

    def _collected(self, local: Array) -> Array:
        return self._grid.unknown_halo.collect(flat_rows(local)).reshape(len(local), *self._grid.own.free_shape)

    def values(self, coefficients: Array) -> Array:
        """√W times the values at the Gauss points."""
        return self._at_points(coefficients) * self._volume.root_weights

    def load(self, values: Array) -> Array:
        """The transpose of `values`."""
        return self._collected(self._collocation.T(values * self._volume.root_weights))

    def mass(self, coefficients: Array) -> Array:
        return self._collected(self._collocation.T(self._at_points(coefficients) * self._volume.weights))

    def precondition(self, load: Array) -> Array:
        return self._scale * self._inverse(self._scale * load)

    def solve(self, load: Array) -> Array:
        """M⁻¹·load, by one conjugate gradient iteration per row, all in step."""

        ranks = self._grid.ranks

        def dots(a: Array, b: Array) -> Array:
            return ranks.sum(np.einsum("ri,ri->r", flat_rows(a), flat_rows(b))).reshape(-1, *[1] * (a.ndim - 1))

        direction = self.precondition(load)
        if self._volume.patch.edges is not None:
            return direction
        size = ranks.sum(np.abs(load).max(axis=tuple(range(1, load.ndim)), keepdims=True)) + 1e-300
        x, r, direction = np.zeros_like(load), load / size, direction / size
        rho = start = dots(r, direction)
        for _ in range(1000):
            if (rho <= TOLERANCE**2 * start).all():
                return x * size
            image = self.mass(direction)
            step = rho / (dots(direction, image) + 1e-300)
            x += step * direction
            r -= step * image
            z, previous = self.precondition(r), rho
            rho = dots(r, z)
            direction = z + rho / (previous + 1e-300) * direction
        raise NotConvergedError("an L² projection did not converge; the patch is too distorted")
