"""Continuous splines on a domain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import InputError
from ptsolve.splines import tensor
from ptsolve.splines.assembly import Coefficient, Function, mass_matrix, stiffness_matrix
from ptsolve.splines.basis import Basis
from ptsolve.splines.conforming import agree, coarser_bases, conforming_bases, nearest
from ptsolve.splines.domain import Domain
from ptsolve.splines.numbering import Numbering
from ptsolve.splines.quadrature import SLAB_POINTS, Quadrature, Slab, Window, tile
from ptsolve.splines.sides import Side

Sides = Iterable[tuple[int, int]]


class Estimate(NamedTuple):
    """Upper bounds that count glued functions once per patch; exact on a plain patch."""

    size: int
    nonzeros: int
    points: int


class Mesh:
    """B-splines of one degree in each patch's parameters, glued to `size` continuous functions.

    `elements` is one count, one per direction, or an array (patches, d). Directions that meet at an interface get the
    largest of their counts, and at least one element per knot span. Only 1D bases are built until more is asked for.
    """

    def __init__(self, domain: Domain, elements: ArrayLike, degree: int) -> None:
        counts, shape = np.asarray(elements), (len(domain.patches), domain.dimension)
        if counts.shape not in ((), shape[1:], shape) or counts.dtype.kind not in "iu" or (counts < 1).any():
            raise InputError(f"the elements must be positive whole numbers, one for each of {shape[1]} directions")
        if degree < 1:
            raise InputError("continuous splines need degree 1 or more")
        self.domain = domain
        self.bases = tuple(conforming_bases(domain.patches, domain.chains, np.broadcast_to(counts, shape), degree))

    @classmethod
    def from_bases(cls, domain: Domain, bases: Sequence[Sequence[Basis]]) -> Mesh:
        """The mesh with these bases, d for each patch, which must agree across the interfaces."""
        if [len(own) for own in bases] != [domain.dimension] * len(domain.patches):
            raise InputError(f"the mesh needs {domain.dimension} bases for each of {len(domain.patches)} patches")
        for interface in domain.interfaces:
            first, second = interface[:2]
            if not all(agree(bases[first.patch][k], bases[second.patch][j], f) for k, j, f in interface.directions()):
                raise InputError(f"the bases on {first} and {second} differ")
        mesh = cls.__new__(cls)
        mesh.domain, mesh.bases = domain, tuple(tuple(own) for own in bases)
        return mesh

    @property
    def degree(self) -> int:
        return self.bases[0][0].degree

    @cached_property
    def shapes(self) -> list[tuple[int, ...]]:
        return [tuple(basis.size for basis in own) for own in self.bases]

    @property
    def held(self) -> Sequence[int]:
        """The patches in which it has elements."""
        return range(len(self.bases))

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(self.domain, self.shapes)

    @cached_property
    def numbers(self) -> tuple[Array, ...]:
        """For each patch, the global numbers (n₁, …, n_d) of its functions."""
        numbers = tuple(self.numbers_in(index, (slice(None),) * self.domain.dimension) for index in self.held)
        for own in numbers:
            own.flags.writeable = False
        return numbers

    @cached_property
    def size(self) -> int:
        return self.numbering.size

    def numbers_in(self, patch: int, window: Window) -> Array:
        """numbers[patch][window], without building all of them."""
        return self.numbering(self.numbering.places(patch, window))

    def estimate(self) -> Estimate:
        """The functions, the non-zeros of a matrix and the Gauss points, from the 1D bases alone."""

        def counts(basis: Basis) -> tuple[int, int, int]:
            n = basis.degree + 1  # an element couples n functions, of which n − multiplicity were coupled before
            return basis.size, int((n**2 - (n - basis.multiplicities[:-1]) ** 2).sum()), n * (len(basis.breaks) - 1)

        return Estimate(*(sum(prod(counts(basis)[i] for basis in own) for own in self.bases) for i in range(3)))

    def values_at(self, points: Array) -> tuple[sp.csr_array, Array]:
        """The matrix (n, size) of values at points (n, d), and which are inside; the others' rows are zero."""
        owner, parameters = self.domain.locate(points)
        return self.values_in(owner, parameters), owner >= 0

    def values_in(self, owner: Array, parameters: Array) -> sp.csr_array:
        """Like `values_at`, for what `Domain.locate` returns."""
        inside, width = owner >= 0, (self.degree + 1) ** self.domain.dimension
        columns, values = np.zeros((len(owner), width), int), np.zeros((len(owner), width))
        for index in np.unique(owner[inside]):
            rows = owner == index
            local, values[rows] = tensor.local(self.bases[index], parameters[rows])
            columns[rows] = self.numbering(self.numbering.starts[index] + local)
        starts = np.r_[0, np.cumsum(inside) * width]
        matrix = sp.csr_array((values[inside].ravel(), columns[inside].ravel(), starts), (len(owner), self.size))
        matrix.sum_duplicates()
        return matrix

    def greville(self) -> Array:
        """The Greville point (size, d) of each function."""
        points = np.empty((self.size, self.domain.dimension))
        for patch, bases, numbers in zip(self.domain.patches, self.bases, self.numbers, strict=True):
            points[numbers] = np.moveaxis(patch.on_grid([basis.greville for basis in bases], 0)[()], 0, -1)
        return points

    def volume(self, slab_points: int = SLAB_POINTS, per_element: int | None = None) -> Quadrature:
        """The Gauss rule in the domain, by default with degree + 1 points per element and axis.

        Slabs have at most `slab_points` points, or one element. They compute nothing until they are asked.
        """
        return self._rule([(index, None) for index in self.held], slab_points, per_element)

    def surface(self, sides: Sides, slab_points: int = SLAB_POINTS, per_element: int | None = None) -> Quadrature:
        """Like `volume`, on (patch, side) pairs."""
        return self._rule([(side.patch, side) for side in self._checked(sides)], slab_points, per_element)

    def mass(self, weight: Coefficient = 1.0, over: Quadrature | None = None) -> sp.csr_array:
        """∫ weight·φ_i·φ_j, over the domain or the given rule."""
        return mass_matrix(over or self.volume(), self.numbers_in, weight)

    def side_mass(self, sides: Sides, weight: Coefficient = 1.0) -> sp.csr_array:
        return self.mass(weight, self.surface(sides))

    def stiffness(
        self, kappa: Coefficient = 1.0, tensor: Function | None = None, over: Quadrature | None = None
    ) -> sp.csr_array:
        """∫ κ D∇φ_i·∇φ_j, over the domain or a share of `volume`. `tensor(…)[i][j]` is D in physical coordinates."""
        if over is not None and any(slab.side for slab in over):
            raise ValueError("a stiffness matrix needs a rule in the volume")
        return stiffness_matrix(over or self.volume(), self.numbers_in, kappa, tensor)

    def on_sides(self, sides: Sides) -> Array:
        """The sorted numbers of the functions that do not vanish on these (patch, side) pairs."""
        layers = [self.numbers_in(side.patch, self._layer(side)).ravel() for side in self._checked(sides)]
        return np.unique(np.concatenate([np.empty(0, int), *layers]))

    def off_sides(self, sides: Sides) -> Array:
        """The sorted numbers of all other functions."""
        return np.delete(np.arange(self.size), self.on_sides(sides))

    def interpolate(self, function: Function, sides: Sides | None = None) -> Array:
        """Coefficients (…, size) that match `function` at the Greville points; or (…, len(on_sides)) on `sides` only.

        The function may return leading axes, such as time. Where it jumps between two sides, the later one wins.
        """
        if sides is None:
            numbers = np.arange(self.size)
            parts = [(index, (slice(None),) * len(own)) for index, own in enumerate(self.bases)]
        else:
            sides = self._checked(sides)
            numbers, parts = self.on_sides(sides), [(side.patch, self._layer(side)) for side in sides]
        pieces = [self._interpolant(function, *part) for part in parts]
        leading = np.broadcast_shapes(*(piece.shape[: -self.domain.dimension] for piece in pieces))
        coefficients = np.zeros((*leading, len(numbers)))
        for part, piece in zip(parts, pieces, strict=True):
            coefficients[..., np.searchsorted(numbers, self.numbers_in(*part))] = piece
        return coefficients

    def coarser(self) -> Mesh | None:
        """A nested mesh with about half the elements in each direction; None once only the maps' knots are left."""
        coarse = Mesh.from_bases(self.domain, coarser_bases(self.domain.patches, self.domain.chains, self.bases))
        return None if coarse.shapes == self.shapes else coarse

    def prolongation(self, fine: Mesh, rows: Array | None = None) -> sp.csr_array:
        """The matrix (fine.size, size) that writes this mesh's functions in those of a finer, nested one.

        Or some rising `rows` of it.
        """
        if fine.domain is not self.domain:
            raise ValueError("the meshes lie on different domains")
        starts, blocks = fine.numbering.starts, [sp.csr_array((0, self.size))]
        places = fine.numbering.firsts.at(np.arange(fine.size) if rows is None else rows)
        for index, own in enumerate(np.split(places, np.searchsorted(places, starts[1:-1]))):
            if len(own):
                P = _inserted(self.bases[index], fine.bases[index], own - starts[index])
                columns = self.numbering(self.numbering.starts[index] + P.indices.astype(int))
                blocks.append(sp.csr_array((P.data, columns, P.indptr), (len(own), self.size)))
        matrix = sp.csr_array(sp.vstack(blocks, "csr"))
        matrix.sum_duplicates()
        return matrix

    def _rule(self, parts: Sequence[tuple[int, Side | None]], limit: int, count: int | None) -> Quadrature:
        slabs = [
            Slab(index, self.domain.patches[index], lines, side, self.numbers_in)
            for index, side in parts
            for lines in tile(self.bases[index], side, count or self.degree + 1, limit)
        ]
        return Quadrature(slabs, self.size, self.domain.dimension)

    def _checked(self, pairs: Sides) -> list[Side]:
        sides = list(dict.fromkeys(Side(*pair) for pair in pairs))
        for patch, side in sides:
            if not (0 <= patch < len(self.bases) and 0 <= side < 2 * self.domain.dimension):
                raise InputError(f"the domain has no side {side} of patch {patch}")
        return sides

    def _layer(self, side: Side) -> Window:
        return side.layer(self.domain.dimension)

    def _interpolant(self, function: Function, index: int, window: Window) -> Array:
        """Coefficients (…, m₁, …, m_d) on a patch or its side. Those on an edge depend on the edge's values only."""
        from scipy.sparse.linalg import splu

        bases = self.bases[index]
        grid = [basis.greville[part] for basis, part in zip(bases, window, strict=True)]
        values = np.asarray(function(index, self.domain.patches[index].coordinates(grid)), float)
        values = np.broadcast_to(values, np.broadcast_shapes(values.shape, tuple(map(len, grid))))
        for k in range(-len(bases), 0):
            if len(grid[k]) > 1:
                lines = np.moveaxis(values, k, 0)
                solved = splu(sp.csc_matrix(bases[k].collocation(grid[k])), "NATURAL").solve(flat_rows(lines))
                values = np.moveaxis(solved.reshape(lines.shape), 0, k)
        return values


def _inserted(coarse: Sequence[Basis], fine: Sequence[Basis], rows: Array) -> sp.csr_array:
    """Some rising rows of knot insertion on a patch, from the layers that hold them."""
    (first, *others), layer = map(_insertion, coarse, fine), prod(basis.size for basis in fine[1:])
    start, stop = rows[0] // layer, rows[-1] // layer + 1
    return reduce(lambda A, B: sp.csr_array(sp.kron(A, B, "csr")), others, first[start:stop])[rows - start * layer]


def _insertion(coarse: Basis, fine: Basis) -> sp.csr_array:
    """Knot insertion between bases whose common knots may differ by round-off."""
    at = nearest(fine.breaks, coarse.breaks)
    shifted = np.abs(fine.breaks[at] - coarse.breaks).max() > 1e-12
    if coarse.degree != fine.degree or shifted or (fine.multiplicities[at] < coarse.multiplicities).any():
        raise ValueError("the meshes are not nested")
    matrix = Basis.on(fine.breaks[at], coarse.degree, coarse.multiplicities).prolongation(fine)
    matrix.eliminate_zeros()
    return matrix
