"""Conjugate gradients with a matrix that is a sum over the ranks' slabs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.errors import NotConvergedError
from ptsolve.parallel.shares import Halo
from ptsolve.spaces.patch.projection import Projection
from ptsolve.spaces.weak.layout import Layout
from ptsolve.splines.gradients import conjugate_gradients
from ptsolve.splines.mass_inverse import COLUMNS, MOST_STEPS, TOLERANCE, PatchInverses

Linear = Callable[[Array], Array]


def over_slabs(local: Linear, halo: Halo) -> Linear:
    """The sum of the ranks' local maps. Both kinds act on columns, (functions, k)."""
    return lambda X: np.ascontiguousarray(halo.collect(local(np.ascontiguousarray(halo.spread(X.T).T)).T).T)


@dataclass(frozen=True, eq=False)
class Summed:
    """`local` is this rank's term, on the unknowns that meet its elements. The methods are collective."""

    local: sp.csr_array
    halo: Halo

    def diagonal(self) -> Array:
        return self.halo.collect(self.local.diagonal()[None])[0]

    def solve(self, loads: Array, precondition: Linear, tolerance: float, most: int) -> tuple[Array, int]:
        """The solutions for loads (rows, unknowns), and the steps taken. The preconditioner acts on columns."""
        product, columns = over_slabs(self.local.dot, self.halo), np.ascontiguousarray(loads.T, float)
        x, steps = conjugate_gradients(product, precondition, columns, tolerance, most, self.halo.division.ranks.sum)
        return x.T, steps


class SummedMassInverse:
    """`MassInverse` for a share. A plain patch keeps its preconditioner; else each slab counts as a patch."""

    def __init__(self, layout: Layout, local: sp.csr_array) -> None:
        halo = layout.unknown_halo
        self._matrix, self._ranks, self._precondition = Summed(local, halo), layout.ranks, _preconditioner(layout)

    def __call__(self, loads: Array) -> Array:
        if self._ranks.any(not np.isfinite(loads).all()):
            raise NotConvergedError("a load for the mass matrix is not finite")
        solution = np.empty(loads.shape)
        for part in batches(len(loads), 1, COLUMNS):
            solution[part], steps = self._matrix.solve(loads[part], self._precondition, TOLERANCE, MOST_STEPS)
            if steps == MOST_STEPS:
                raise NotConvergedError("solving with the mass matrix did not converge; a patch is too distorted")
        return solution


def _preconditioner(layout: Layout) -> Linear:
    grid, halo = layout.grid, layout.unknown_halo
    if grid is None:
        inverses = PatchInverses(layout.mesh, layout.free, lambda mass: halo.spread(halo.collect(mass[None]))[0])
        return over_slabs(inverses, halo)
    inverse, shape = Projection(grid, grid.volume).precondition, grid.own.free_shape
    return lambda R: np.ascontiguousarray(inverse(np.ascontiguousarray(R.T).reshape(-1, *shape)).reshape(-1, len(R)).T)
