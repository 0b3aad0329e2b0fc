"""The functions of the space, and which of them are unknown. Nothing here depends on the coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import ALONE
from ptsolve.parallel.shares import Halo
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.splines.basis import Basis
from ptsolve.splines.domain import Domain
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.numbering import Skipping
from ptsolve.splines.sides import Side


class Layout:
    """A mesh with Dirichlet data on the `fixed` sides. On a plain patch, `grid` gives it its tensor structure.

    Mesh and grid may be a slab of the `whole`. `size` and `unknowns` count this rank's own functions, and the halos
    lead from those to the mesh's.
    """

    ranks = ALONE

    def __init__(self, mesh: Mesh, fixed: Sequence[Side]) -> None:
        self.mesh, self.domain, self.fixed, self.size = mesh, mesh.domain, tuple(fixed), mesh.size
        self.grid: SplineGrid | None = None
        if self.domain.is_plain:
            gammas = tuple(None if Side(0, k) in self.fixed else 0.0 for k in range(2 * self.domain.dimension))
            self.grid = SplineGrid(self.domain.patches[0], mesh.bases[0], gammas)
        self.unknowns = self.grid.free_size if self.grid else int(self.free_numbers.before(self.size))
        self.state_halo, self.unknown_halo = Halo.alone(self.size), Halo.alone(self.unknowns)

    @property
    def whole(self) -> Layout:
        return self

    @cached_property
    def free(self) -> Array:
        """The numbers of the mesh's functions that no side fixes."""
        return self.mesh.off_sides(self.fixed)

    @cached_property
    def free_numbers(self) -> Skipping:
        """The same, without a list of them."""
        return Skipping(self.mesh.on_sides(self.fixed))

    @cached_property
    def own_free(self) -> Array:
        """The places of the unknowns in a state."""
        return self.free

    @cached_property
    def heaviest(self) -> float:
        """The largest weight of a Gauss point of the whole. Collective at first."""
        if self.grid:
            return self.grid.heaviest
        with self.ranks.together():
            own = max(slab.geometry()[1].max() for slab in self.mesh.volume())
        return self.ranks.largest(own)

    def embedded(self, X: Array) -> Array:
        """(rows, unknowns) → (rows, size), with zeros for the fixed coefficients. It may return its argument."""
        if not self.fixed:
            return X
        states = np.zeros((len(X), self.size))
        self.add_unknowns(X, states)
        return states

    def restricted(self, loads: Array) -> Array:
        """The transpose of `embedded`."""
        if not self.fixed:
            return loads
        out = np.empty((len(loads), self.unknowns))
        self.restrict(loads, out)
        return out

    def add_unknowns(self, X: Array, states: Array) -> None:
        if self.grid:
            self.grid.own.add_unknowns(X, states)
        else:
            for x, state in zip(X, states, strict=True):
                state[self.own_free] += x

    def restrict(self, loads: Array, out: Array) -> None:
        if self.grid:
            self.grid.own.restrict(loads, out)
        else:
            loads.take(self.own_free, axis=1, out=out, mode="wrap")

    def datasets(self) -> dict[str, Array]:
        """A plain patch is stored as in the strong form."""
        if self.grid:
            return self.grid.datasets()
        datasets = {f"geometry/{name}": array for name, array in self.domain.to_arrays().items()}
        for index, (bases, numbers) in enumerate(zip(self.mesh.bases, self.mesh.numbers, strict=True)):
            datasets[f"state/patch_{index}_numbers"] = numbers
            datasets |= {f"state/patch_{index}_knots_{k}": basis.knots for k, basis in enumerate(bases)}
        return datasets


def stored_mesh(datasets: Mapping[str, Any], degree: int) -> Mesh:
    """From what `Layout.datasets` gave."""
    if "geometry/topology" not in datasets:
        grid = SplineGrid.restore(datasets, degree, (None,) * 2 * datasets["geometry/weights"].ndim)
        return Mesh.from_bases(Domain((grid.patch,)), [grid.bases])
    domain = Domain.from_arrays(datasets["geometry"])
    bases = [
        [Basis(datasets[f"state/patch_{index}_knots_{k}"][:], degree) for k in range(domain.dimension)]
        for index in range(len(domain.patches))
    ]
    return Mesh.from_bases(domain, bases)
