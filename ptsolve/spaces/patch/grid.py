"""The spline space of the state on a patch, with its boundary conditions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, on_axis
from ptsolve.parallel.ranks import ALONE
from ptsolve.parallel.shares import Division, Halo
from ptsolve.problem.tables import Side
from ptsolve.spaces.patch.quadrature import Quadrature, side_rule, volume_rule
from ptsolve.splines.basis import Basis, subdivide
from ptsolve.splines.patch import Patch
from ptsolve.splines.tensor import Bases

DENSE_PER_AXIS = 6  # modes, pencils and inverses, with their transposes


def space_bases(patch: Patch, elements: Sequence[int], degree: int) -> Bases:
    """Grids that hold the patch's own knots, where the state is no smoother than the map."""
    bases = []
    for own, count in zip(patch.bases, elements, strict=True):
        breaks = subdivide(own.breaks, count)
        multiplicity = np.ones(len(breaks), int)
        multiplicity[np.isin(breaks, own.breaks)] = np.maximum(1, degree - own.degree + own.multiplicities)
        bases.append(Basis.on(breaks, degree, multiplicity))
    return tuple(bases)


def robin_coefficients(sides: Sequence[Side], kappa: Any) -> tuple[float | None, ...]:
    """γ for each side, with a constant κ: 0 for a Neumann side and None for a Dirichlet one."""
    return tuple(
        {"dirichlet": None, "neumann": 0.0, "robin": side.gamma, "exchange": (side.transfer or 0) / kappa}[side.kind]
        for side in sides
    )


class Coefficients:
    """They have `shape`; those in `free` are not fixed by a Dirichlet side, whose γ is None."""

    def __init__(self, shape: tuple[int, ...], gammas: tuple[float | None, ...]) -> None:
        self.shape, self.size = shape, prod(shape)
        self.free = tuple(
            slice(int(gammas[2 * k] is None), n - (gammas[2 * k + 1] is None)) for k, n in enumerate(shape)
        )
        self.free_shape = tuple(part.stop - part.start for part in self.free)
        self.free_size = prod(self.free_shape)

    def add_unknowns(self, X: Array, states: Array) -> None:
        states.reshape(len(X), *self.shape)[(slice(None), *self.free)] += X.reshape(len(X), *self.free_shape)

    def restrict(self, loads: Array, out: Array) -> None:
        out.reshape(len(out), *self.free_shape)[:] = loads.reshape(len(out), *self.shape)[(slice(None), *self.free)]


class SplineGrid(Coefficients):
    """Neumann and Robin conditions are part of the operator: A_h y = A y + κ(∂y/∂n + γy)·δ, where δ is the
    side's measure as an element of the discontinuous control space.

    A grid may be a slab of the `whole`, of whose coefficients this rank has its `own`. The halos lead from those to
    the slab's. `layers` and `free_layers` say who owns what along the first axis. Undivided, all three are the same.
    """

    ranks = ALONE
    cuts: tuple[int, ...] = ()  # the sides that lie inside the whole

    def __init__(self, patch: Patch, bases: Bases, gammas: tuple[float | None, ...]) -> None:
        super().__init__(tuple(basis.size for basis in bases), gammas)
        self.patch, self.bases, self.gammas = patch, bases, gammas
        self.dimension, self.degree = patch.dimension, bases[0].degree
        self.gauss_shape = tuple((len(basis.breaks) - 1) * (self.degree + 1) for basis in bases)
        self.layers, self.free_layers = Division(ALONE, self.shape[0]), Division(ALONE, self.free_shape[0])
        self.layer_halo, self.state_halo, self.unknown_halo = map(
            Halo.alone, (self.shape[0], self.size, self.free_size)
        )

    @property
    def whole(self) -> SplineGrid:
        return self

    @property
    def own(self) -> Coefficients:
        return self

    @property
    def row_size(self) -> int:
        """About a rank's count of unknowns, but the same on all, as their batches must be."""
        return -(-self.whole.free_size // self.ranks.size)

    @property
    def dense_entries(self) -> int:
        """Of the 1D matrices that every rank holds whole. In 2D, each is of the size of space."""
        return DENSE_PER_AXIS * sum(n**2 for n in self.whole.shape) if self.dimension > 1 else 0

    def share_of(self, other: SplineGrid) -> SplineGrid:
        """Of a whole grid with the same elements. Collective."""
        return other

    def unconstrained(self, bases: Bases) -> SplineGrid:
        """The share of whole `bases` on the same elements, all of whose coefficients are free. Collective."""
        return self.share_of(SplineGrid(self.patch, bases, (0.0,) * len(self.gammas)))

    def within(self, points: Array) -> slice:
        """Which of some rising parameters along the first axis lie in this slab and not in the next."""
        start, stop = np.searchsorted(points, self.bases[0].breaks[[0, -1]]).tolist()
        return slice(start, stop if 1 in self.cuts else len(points))

    @cached_property
    def volume(self) -> Quadrature:
        return volume_rule(self.patch, self.bases)

    @cached_property
    def heaviest(self) -> float:
        """The largest weight of a Gauss point of the whole. Collective at first."""
        with self.ranks.together():
            own = self.volume.weights.max()
        return self.ranks.largest(own)

    def side(self, side: int) -> Quadrature:
        """The slab's part of a side of the whole, which may be empty."""
        if side in self.cuts:
            return Quadrature(self.patch, (np.zeros(0), *self.volume.points[1:]), self.volume.weights[:0])
        return side_rule(self.patch, self.bases, side)

    def layer(self, side: int) -> tuple[slice, Array]:
        """The Gauss points of the side's element along its axis, and their weights in the value at the side."""
        axis, end = divmod(side, 2)
        count, total = self.degree + 1, self.gauss_shape[axis]
        nodes = np.polynomial.legendre.leggauss(count)[0]
        lagrange = np.linalg.solve(np.vander(nodes).T, np.vander([2.0 * end - 1], count)[0])
        return (slice(total - count, total) if end else slice(0, count)), lagrange

    def delta(self, side: int) -> tuple[tuple[slice, ...], Array]:
        """The window of Gauss points where the side's δ lives, and √W·δ on it."""
        if side in self.cuts:
            return (slice(0, 0),), self.volume.weights[:0]
        (rows, lagrange), axis = self.layer(side), side // 2
        window = tuple(rows if k == axis else slice(0, n) for k, n in enumerate(self.gauss_shape))
        surface = on_axis(lagrange, axis, self.dimension) * self.side(side).weights
        return window, surface / np.sqrt(self.volume.weights[window])

    def on_line(self, axis: int, length: float) -> tuple[sp.csr_array, sp.csr_array]:
        """√w·φ and √w·(−φ″ + boundary terms) at the Gauss points of one axis, stretched to `length`."""
        basis = self.bases[axis]
        points, weights = basis.gauss()
        strong, weights = -basis.collocation(points, 2) / length**2, weights * length
        for end in (0, 1):
            if (gamma := self.gammas[2 * axis + end]) is not None and 2 * axis + end not in self.cuts:
                (rows, lagrange), at = self.layer(2 * axis + end), np.array([float(end)])
                delta = np.zeros((len(points), 1))
                delta[rows, 0] = lagrange / weights[rows]
                flux = (2 * end - 1) / length * basis.collocation(at, 1) + gamma * basis.collocation(at)
                strong = strong + sp.csr_array(delta) @ flux
        root = np.sqrt(weights)[:, None]
        return sp.csr_array(basis.collocation(points) * root), sp.csr_array(strong * root)

    def embedded(self, modes: Sequence[Array | None]) -> list[Array | None]:
        """Per-axis matrices on the free coefficients, with zero rows for the fixed ones."""
        axes = zip(modes, self.free, self.shape, strict=True)
        return [V if V is None else np.pad(V, [(part.start, n - part.stop), (0, 0)]) for V, part, n in axes]

    def datasets(self) -> dict[str, Array]:
        return {
            "geometry/control_points": self.patch.control_points,
            "geometry/weights": self.patch.weights,
            **{f"geometry/knots_{k}": basis.knots for k, basis in enumerate(self.patch.bases)},
            **{f"state/knots_{k}": basis.knots for k, basis in enumerate(self.bases)},
        }

    @classmethod
    def restore(cls, datasets: Mapping[str, Any], degree: int, gammas: tuple[float | None, ...]) -> SplineGrid:
        points, weights = datasets["geometry/control_points"][:], datasets["geometry/weights"][:]
        patch = Patch([datasets[f"geometry/knots_{k}"][:] for k in range(weights.ndim)], points, weights)
        bases = tuple(Basis(datasets[f"state/knots_{k}"][:], degree) for k in range(weights.ndim))
        return cls(patch, bases, gammas)
