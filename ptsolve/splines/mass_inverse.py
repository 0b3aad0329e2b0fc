"""The inverse of a mesh's mass matrix, to round-off."""

from __future__ import annotations

from math import prod

import numpy as np
import scipy.sparse as sp
from scipy.linalg import inv

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.errors import NotConvergedError
from ptsolve.splines.basis import Basis
from ptsolve.splines.gradients import Map, conjugate_gradients
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.quadrature import Window
from ptsolve.splines.slabs import Excerpt

TOLERANCE, MOST_STEPS = 1e-14, 1000
COLUMNS = 8  # sparse products are fastest on a few
DIRECT = 2000  # up to this many unknowns, and in 1D, a sparse factorisation is faster


class MassInverse:
    """M⁻¹ on the functions `free` of a mesh. Pass `matrix`, the mass matrix on them, if it is at hand."""

    def __init__(self, mesh: Mesh, free: Array | None = None, matrix: sp.csr_array | None = None) -> None:
        free = np.arange(mesh.size) if free is None else np.asarray(free)
        self.matrix = mesh.mass()[free][:, free] if matrix is None else matrix
        self.iterations = 0  # of the last call
        self._factors = None
        if mesh.domain.dimension == 1 or 0 < len(free) <= DIRECT:
            from scipy.sparse.linalg import splu

            options = {"SymmetricMode": True}
            self._factors = splu(sp.csc_matrix(self.matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        elif len(free):
            self._precondition = PatchInverses(mesh, free)

    def __call__(self, loads: Array, tolerance: float = TOLERANCE) -> Array:
        """Loads (rows, free) → coefficients (rows, free), with this relative error in L²."""
        if not np.isfinite(loads).all():
            raise NotConvergedError("a load for the mass matrix is not finite")
        solution, self.iterations = np.zeros(loads.shape), 0
        for part in batches(len(loads) if loads.size else 0, 1, COLUMNS):
            columns = np.ascontiguousarray(loads[part].T, float)
            solution[part] = (self._factors.solve(columns) if self._factors else self._iterate(columns, tolerance)).T
        return solution

    def _iterate(self, loads: Array, tolerance: float) -> Array:
        x, steps = conjugate_gradients(self.matrix.dot, self._precondition, loads, tolerance, MOST_STEPS)
        if steps == MOST_STEPS:
            raise NotConvergedError("solving with the mass matrix did not converge; a patch is too distorted")
        self.iterations = max(self.iterations, steps)
        return x


class PatchInverses:
    """A preconditioner for the mass matrix on the functions `free` of a mesh, which acts on columns (free, k).

    A patch's mass matrix is close to the unit cube's, scaled to the same diagonal (Loli, Sangalli and Tani). This is
    the sum of those inverses; a glued function is shared out in proportion to its mass. On a piece of a mesh, `summed`
    adds the mass that its functions have in the other pieces.
    """

    def __init__(self, mesh: Mesh, free: Array, summed: Map = np.asarray) -> None:
        position = np.full(mesh.size, -1)
        position[free] = np.arange(len(free))
        self._patches: list[tuple[slice, tuple[int, ...], Kronecker]] = []
        columns, masses, start = [np.zeros(0, int)], [np.zeros(0)], 0
        for index, diagonal in _diagonals(mesh).items():
            places = position[mesh.numbers_in(index, (slice(None),) * diagonal.ndim)]
            if (places >= 0).any():
                window = _bounding_box(places >= 0)
                shape, inverse = places[window].shape, Kronecker(list(map(scaled_inverse, mesh.bases[index], window)))
                self._patches.append((slice(start, start := start + prod(shape)), shape, inverse))
                columns.append(places[window].ravel())
                masses.append(diagonal[window].ravel())
        column, mass = np.concatenate(columns), np.concatenate(masses)
        rows = np.flatnonzero(column >= 0)
        column, mass = column[rows], mass[rows]
        scale = np.sqrt(mass) / summed(np.bincount(column, mass).astype(float))[column]
        self._restriction = sp.csr_array((scale, (rows, column)), (start, len(free)))
        self._extension = sp.csr_array(self._restriction.T)

    def __call__(self, residual: Array) -> Array:
        local = self._restriction @ residual
        for part, shape, inverse in self._patches:
            block = local[part].reshape(*shape, -1)
            for k, factor in enumerate(inverse.factors[:-1]):
                block = factor.along(block, k)
            # Along the last axis, a product with so few columns would be slow.
            block = inverse.factors[-1].along(np.ascontiguousarray(block.swapaxes(-1, -2)), -1).swapaxes(-1, -2)
            local[part].reshape(block.shape)[...] = block
        return self._extension @ local


def _diagonals(mesh: Mesh) -> dict[int, Array]:
    """∫ φ_i² over each patch, for its own functions (n₁, …, n_d)."""
    diagonals = {index: np.zeros(mesh.shapes[index]) for index in mesh.held}
    for slab in mesh.volume():
        squares = Kronecker([(line.factor.matrix**2).T for line in slab.lines])
        diagonals[slab.index][slab.window] += squares(slab.geometry()[1])
    return diagonals


def _bounding_box(mask: Array) -> Window:
    present = (np.flatnonzero(flat_rows(np.moveaxis(mask, k, 0)).any(axis=1)) for k in range(mask.ndim))
    return tuple(slice(index[0], index[-1] + 1) for index in present)


def scaled_inverse(basis: Basis, part: slice) -> Array | sp.csr_array:
    """The inverse of the 1D mass matrix with a unit diagonal. Cut off, an excerpt's functions are nearly dependent."""
    if isinstance(basis, Excerpt):
        first = basis.functions.start
        return scaled_inverse(basis.whole, slice(first + part.start, first + part.stop))
    points, weights = basis.gauss()
    N = basis.collocation(points)[:, part]
    M = (N.T @ (N * weights[:, None])).toarray()
    return decaying_inverse(M / np.sqrt(np.outer(np.diag(M), np.diag(M))))


def decaying_inverse(M: Array) -> Array | sp.csr_array:
    """The inverse of a 1D mass matrix. It decays so fast that a large one is banded to round-off."""
    scale = np.sqrt(np.outer(np.diag(M), np.diag(M)))
    X = inv(M / scale)
    X[np.abs(X) < 1e-16] = 0
    return sp.csr_array(X / scale) if np.count_nonzero(X) < X.size / 2 else X / scale
