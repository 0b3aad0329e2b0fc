"""The three control spaces, in space."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.discrete.projection import Projection
from ptsolve.discrete.space import Space
from ptsolve.splines.kronecker import Kronecker


class Control:
    """A space of splines with the methods of a `Projection`.

    If it is discontinuous, its coefficients are the weighted Gauss values themselves, and all of those
    methods are the identity.
    """

    def __init__(self, space: Space, name: str) -> None:
        lost = {"discontinuous": space.degree, "reduced": 2, "smooth": 0}[name]
        self.space, self.bases = space, tuple(basis.rougher(lost) for basis in space.bases)
        self.shape = tuple(basis.size for basis in self.bases)
        self.is_discontinuous = self.shape == space.gauss_shape
        self.contains_equation = self.is_discontinuous and name != "smooth"

    @cached_property
    def _splines(self) -> Projection:
        return Projection(self.bases, self.space.volume)

    def values(self, coefficients: Array) -> Array:
        return coefficients if self.is_discontinuous else self._splines.values(coefficients)

    def load(self, values: Array) -> Array:
        return values if self.is_discontinuous else self._splines.load(values)

    def mass(self, coefficients: Array) -> Array:
        return coefficients if self.is_discontinuous else self._splines.mass(coefficients)

    def solve(self, load: Array) -> Array:
        return load if self.is_discontinuous else self._splines.solve(load)

    def project(self, values: Array) -> Array:
        return self.values(self.solve(self.load(values)))

    def spline_coefficients(self, values: Array) -> Array:
        """The projection of weighted Gauss values, in the B-splines `bases`."""
        if not self.is_discontinuous:
            return self.solve(self.load(values))
        n, volume = self.space.degree + 1, self.space.volume
        inverse = np.linalg.inv(self.bases[0].collocation(volume.points[0][:n])[:, :n].toarray())
        interpolate = Kronecker([sp.kron(sp.identity(size // n), inverse) for size in self.shape])
        return interpolate(values / volume.root_weights)
