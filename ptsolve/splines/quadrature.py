"""Gauss rules on a mesh, a slab of elements at a time.

A slab is a tensor grid of points in one patch, so values and loads are Kronecker products of 1D matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows, outer
from ptsolve.errors import InputError
from ptsolve.splines.basis import Basis, gauss_rule
from ptsolve.splines.kronecker import Factor, Kronecker
from ptsolve.splines.patch import Patch, cofactors
from ptsolve.splines.sides import Side, describe
from ptsolve.splines.tensor import Bases

SLAB_POINTS = 2**17

Coordinates = tuple[Array, ...]
Window = tuple[slice, ...]
Numbering = Callable[[int, Window], Array]


class Line:
    """A rule along one axis, and the `window` of the basis functions that its points meet."""

    def __init__(self, basis: Basis, points: Array, weights: Array, window: slice) -> None:
        self.basis, self.points, self.weights, self.window = basis, points, weights, window

    @classmethod
    def gauss(cls, basis: Basis, elements: slice, count: int) -> Line:
        breaks = basis.breaks[elements.start : elements.stop + 1]
        first, last = np.searchsorted(basis.knots, breaks[[0, -2]], side="right")
        return cls(basis, *gauss_rule(breaks[:-1], breaks[1:], count), slice(first - basis.degree - 1, last))

    @classmethod
    def end(cls, basis: Basis, end: int) -> Line:
        first = end * (basis.size - 1)
        return cls(basis, np.array([float(end)]), np.ones(1), slice(first, first + 1))

    @cached_property
    def factor(self) -> Factor:
        """The matrix (points × functions in the window) of values."""
        return Factor(self.basis.collocation(self.points)[:, self.window])


class Slab:
    """A grid of Gauss points with `shape` in the patch `index`, or on its `side`, where one axis has one point."""

    def __init__(
        self, index: int, patch: Patch, lines: Sequence[Line], side: Side | None, numbering: Numbering
    ) -> None:
        self.index, self.patch, self.lines, self.side, self._numbering = index, patch, lines, side, numbering
        self.points = [line.points for line in lines]
        self.window = tuple(line.window for line in lines)
        self.shape = tuple(len(points) for points in self.points)
        self.size = prod(self.shape)

    def geometry(self) -> tuple[Coordinates, Array, Array, Array]:
        """Coordinates, weights, det J and det J · J⁻¹ (parameter, coordinate, …), computed afresh.

        The weights have the slab's shape; the others broadcast to it.
        """
        affine = self.patch.edges is not None
        derivatives = self.patch.on_grid([points[:1] for points in self.points] if affine else self.points, 1)
        x = self.patch.coordinates(self.points) if affine else tuple(derivatives[()])
        det, adjugate = cofactors(derivatives)
        measure = det * self.patch.handedness if self.side is None else np.linalg.norm(adjugate[self.side.axis], axis=0)
        if self.side is None and not measure.min() > 0:
            place = describe(flat_rows(derivatives[()])[:, measure.argmin()], self.patch.diameter)
            raise InputError(f"patch {self.index} is folded: det J changes sign or vanishes near {place}")
        return x, outer([line.weights for line in self.lines]) * measure, det, adjugate

    @cached_property
    def _kept(self) -> tuple[Coordinates, Array]:
        return self.geometry()[:2]

    @property
    def coordinates(self) -> Coordinates:
        """x, y, z, as arrays that broadcast to the slab's shape."""
        return self._kept[0]

    @property
    def weights(self) -> Array:
        """The weights, in physical measure."""
        return self._kept[1]

    @cached_property
    def numbers(self) -> Array:
        """The global numbers (m₁, …, m_d) of the functions that the slab meets; some repeat at a seam or a pole."""
        return self._numbering(self.index, self.window)

    @cached_property
    def collocation(self) -> Kronecker:
        """Coefficients (…, m₁, …, m_d) of those functions → values (…, *shape)."""
        return Kronecker([line.factor for line in self.lines])

    def values(self, coefficients: Array) -> Array:
        """Coefficients (rows, mesh size) → values (rows, *shape)."""
        return self.collocation(coefficients.take(self.numbers, axis=1))

    def add_loads(self, values: Array, loads: Array) -> None:
        """Add ∫ values·φ_i to `loads` (rows, mesh size), for `values` that broadcast to (rows, *shape)."""
        self.add_local(self.collocation.T(np.broadcast_to(values, (len(loads), *self.shape)) * self.weights), loads)

    def add_local(self, local: Array, loads: Array) -> None:
        """Add the loads (rows, m₁, …, m_d) of the functions that the slab meets to those of the mesh."""
        targets, merge = self._scatter
        loads[:, targets] += flat_rows(local) if merge is None else flat_rows(local) @ merge

    @cached_property
    def _scatter(self) -> tuple[Array | slice, sp.csr_array | None]:
        """The distinct numbers, and the matrix that sums repeated ones if there are any."""
        numbers = self.numbers.ravel()
        if (np.diff(numbers) == 1).all():
            return slice(numbers[0], numbers[-1] + 1), None
        distinct, columns = np.unique(numbers, return_inverse=True)
        if len(distinct) == len(numbers):
            return numbers, None
        return distinct, sp.csr_array((np.ones(len(numbers)), columns, np.arange(len(numbers) + 1)))


class Quadrature:
    """Slabs on a mesh of `functions` functions. Iterate over them, or take their `size` points as one flat list."""

    def __init__(self, slabs: Sequence[Slab], functions: int, dimension: int) -> None:
        self.slabs, self.functions, self.dimension = tuple(slabs), functions, dimension
        self._starts = np.cumsum([0, *(slab.size for slab in slabs)])
        self.size = int(self._starts[-1])

    def __iter__(self) -> Iterator[Slab]:
        return iter(self.slabs)

    def share(self, part: int, parts: int) -> Quadrature:
        """One of `parts` runs of slabs with about equally many points; it may be empty."""
        owners = (self._starts[:-1] + self._starts[1:]) * parts // max(1, 2 * self.size)
        return Quadrature([self.slabs[i] for i in np.flatnonzero(owners == part)], self.functions, self.dimension)

    def sample(self, function: Callable[[int, Coordinates], Array | float]) -> Array:
        """The values (size,) of a function of the patch and the coordinates."""
        return self._flat(lambda slab: function(slab.index, slab.coordinates))

    @cached_property
    def coordinates(self) -> Array:
        """Shape (d, size)."""
        return np.array([self._flat(lambda slab, k=k: slab.coordinates[k]) for k in range(self.dimension)])

    @cached_property
    def weights(self) -> Array:
        """Shape (size,), in physical measure."""
        return self._flat(lambda slab: slab.weights)

    def values(self, coefficients: Array) -> Array:
        """Coefficients (rows, functions) → values (rows, size)."""
        values = np.empty((len(coefficients), self.size))
        for slab, part in self.parts():
            values[:, part] = flat_rows(slab.values(coefficients))
        return values

    def loads(self, values: Array) -> Array:
        """Values (rows, size) → the integrals ∫ values·φ_i, (rows, functions). The weights are included."""
        loads = np.zeros((len(values), self.functions))
        for slab, part in self.parts():
            slab.add_loads(values[:, part].reshape(len(values), *slab.shape), loads)
        return loads

    def parts(self) -> Iterator[tuple[Slab, slice]]:
        """Each slab, and its place in the flat list."""
        return ((slab, slice(start, start + slab.size)) for slab, start in zip(self, self._starts, strict=False))

    def _flat(self, field: Callable[..., Array | float]) -> Array:
        flat = np.empty(self.size)
        for slab, part in self.parts():
            flat[part].reshape(slab.shape)[...] = field(slab)
        return flat


def tile(bases: Bases, side: Side | None, count: int, limit: int) -> Iterator[tuple[Line, ...]]:
    """The lines of slabs that cover a patch or its side, with `count` points per element and axis.

    Slabs are cut across the first axis, and across the next only if one layer of elements has over `limit` points.
    """
    axes, room = [], limit // count ** (len(bases) - (side is not None))
    for k, basis in reversed(list(enumerate(bases))):
        if side is not None and k == side.axis:
            axes.append([Line.end(basis, side.end)])
            continue
        elements = len(basis.breaks) - 1
        pieces = -(-elements // max(1, room))
        cuts = np.arange(pieces + 1) * elements // pieces
        axes.append([Line.gauss(basis, slice(cuts[i], cuts[i + 1]), count) for i in range(pieces)])
        room //= elements
    return product(*reversed(axes))
