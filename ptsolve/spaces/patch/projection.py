"""L² projection onto a spline space, without assembling its mass matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import inv

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import NotConvergedError
from ptsolve.spaces.patch.quadrature import Quadrature
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.tensor import Bases

TOLERANCE = 1e-14


class Projection:
    """The functions `free` of `bases`, seen at the Gauss points. Coefficients are (rows, n₁, …, n_d).

    The mass matrix is close to the unit cube's, scaled to the same diagonal (Loli, Sangalli and Tani's
    preconditioner): conjugate gradients reach round-off in a few steps, and on a box in one.
    """

    def __init__(self, bases: Bases, volume: Quadrature, free: Sequence[slice] | None = None) -> None:
        parts = zip(bases, volume.points, free or [slice(None)] * len(bases), strict=True)
        matrices = [basis.collocation(points)[:, part] for basis, points, part in parts]
        masses = [(N.T @ (N * b.gauss()[1][:, None])).toarray() for N, b in zip(matrices, bases, strict=True)]
        scales = [np.sqrt(np.outer(np.diag(M), np.diag(M))) for M in masses]
        inverses = [inv(M / scale) for M, scale in zip(masses, scales, strict=True)]
        self._collocation, self._volume = Kronecker(matrices), volume
        self._inverse = Kronecker([np.where(np.abs(X) < 1e-30, 0, X) for X in inverses])  # no denormals
        self._scale = Kronecker([(N * N).T for N in matrices])(volume.weights) ** -0.5

    def values(self, coefficients: Array) -> Array:
        """√W times the values at the Gauss points."""
        return self._collocation(coefficients) * self._volume.root_weights

    def load(self, values: Array) -> Array:
        """The transpose of `values`."""
        return self._collocation.T(values * self._volume.root_weights)

    def mass(self, coefficients: Array) -> Array:
        return self._collocation.T(self._collocation(coefficients) * self._volume.weights)

    def solve(self, load: Array) -> Array:
        """M⁻¹·load, by one conjugate gradient iteration per row, all in step."""

        def dots(a: Array, b: Array) -> Array:
            return np.einsum("ri,ri->r", flat_rows(a), flat_rows(b)).reshape(-1, *[1] * (a.ndim - 1))

        def precondition(r: Array) -> Array:
            return self._scale * self._inverse(self._scale * r)

        direction = precondition(load)
        if self._volume.patch.edges is not None:
            return direction
        size = np.abs(load).max(axis=tuple(range(1, load.ndim)), keepdims=True) + 1e-300
        x, r, direction = np.zeros_like(load), load / size, direction / size
        rho = start = dots(r, direction)
        for _ in range(1000):
            if (rho <= TOLERANCE**2 * start).all():
                return x * size
            image = self.mass(direction)
            step = rho / (dots(direction, image) + 1e-300)
            x += step * direction
            r -= step * image
            z, previous = precondition(r), rho
            rho = dots(r, z)
            direction = z + rho / (previous + 1e-300) * direction
        raise NotConvergedError("an L² projection did not converge; the patch is too distorted")
