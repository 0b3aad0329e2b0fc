"""A single B-spline or NURBS patch: the map from the unit cube onto the domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from ptsolve.arrays import Array, on_axis
from ptsolve.errors import InputError
from ptsolve.splines import tensor
from ptsolve.splines.basis import Basis
from ptsolve.splines.kronecker import Kronecker

MAX_DEGREE = 10
SIDES = ("left", "right", "bottom", "top", "front", "back")

Derivatives = dict[tuple[int, ...], Array]


class Patch:
    """A patch from its open knot vectors, one per direction, and its control points.

    `control_points` has shape (n₁, …, n_d, d) and is Euclidean, not multiplied by the `weights`
    (n₁, …, n_d). The degrees follow from the counts. Knots are rescaled to [0, 1].
    """

    def __init__(self, knots: Sequence[ArrayLike], control_points: ArrayLike, weights: ArrayLike | None = None) -> None:
        points = np.array(control_points, float)
        self.dimension = d = len(knots)
        if not 1 <= d <= 3 or points.ndim != d + 1:
            raise InputError("a patch needs 1 to 3 knot vectors, and control points of shape (n₁, …, n_d, d)")
        self.weights = np.ones(points.shape[:-1]) if weights is None else np.array(weights, float)
        if self.weights.shape != points.shape[:-1]:
            raise InputError(f"the weights have shape {self.weights.shape}, not {points.shape[:-1]}")
        if not (np.abs(points) < 1e30).all() or not ((self.weights > 1e-30) & (self.weights < 1e30)).all():
            raise InputError("control points must be finite, and weights finite and positive")
        self.control_points = flattened(points, d)
        given = [_basis(np.array(knots[k], float), points.shape[k], k) for k in range(d)]
        self.bases = tuple(Basis((b.knots - b.knots[0]) / np.ptp(b.knots), b.degree) for b in given)
        # Where the map need not have a continuous derivative: (axis, knot as it was given).
        self.kinks = [(k, t) for k, b in enumerate(given) for t in b.breaks[b.multiplicities == b.degree]]
        self.control_points.flags.writeable = self.weights.flags.writeable = False

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(np.ptp(self.control_points.reshape(-1, self.dimension), axis=0)))

    @cached_property
    def tolerance(self) -> float:
        """Points this close are the same: files keep about six digits, but a thin layer is not a seam."""
        steps = (np.linalg.norm(np.diff(self.control_points, axis=k), axis=-1) for k in range(self.dimension))
        thickness = min(step.sum(axis=k).max() for k, step in enumerate(steps))
        return float(min(1e-5 * self.diameter, 1e-3 * thickness))

    @cached_property
    def handedness(self) -> int:
        """The sign of det J."""
        return 1 if cofactors(self.on_grid([basis.gauss()[0] for basis in self.bases], 1))[0].sum() > 0 else -1

    @cached_property
    def edges(self) -> Array | None:
        """The Jacobian (d, d) if the map is affine, else None."""
        d, points = self.dimension, self.control_points
        origin = points[(0,) * d]
        edges = np.stack([points[tuple(-np.eye(d, dtype=int)[k])] - origin for k in range(d)], axis=1)
        affine = origin + sum(on_axis(b.greville, k, d + 1) * edges[:, k] for k, b in enumerate(self.bases))
        straight = np.abs(affine - points).max() <= 1e-12 * self.diameter
        return edges if straight and np.ptp(self.weights) == 0 else None

    @cached_property
    def box_lengths(self) -> Array | None:
        """The edge lengths if the patch is a box in any position, else None.

        The tolerance on right angles admits the single-precision affines of NIfTI files.
        """
        if self.edges is None:
            return None
        lengths = np.linalg.norm(self.edges, axis=0)
        products = self.edges.T @ self.edges - np.diag(lengths**2)
        return lengths if (np.abs(products) < 1e-6 * np.outer(lengths, lengths)).all() else None

    def coordinates(self, grid: Sequence[Array]) -> tuple[Array, ...]:
        """x, y, z on a grid of parameters, as arrays that broadcast to the grid's shape."""
        d = self.dimension
        if self.edges is None:
            return tuple(self.on_grid(grid, 0)[()])
        origin = self.control_points[(0,) * d]
        return tuple(
            sum((on_axis(grid[k] * row[k], k, d) for k in np.flatnonzero(row)), np.full((1,) * d, origin[i]))
            for i, row in enumerate(self.edges)
        )

    def on_grid(self, grid: Sequence[Array], order: int) -> Derivatives:
        """The map and its derivatives up to `order` ≤ 2: from sorted axes to arrays (d, *grid shape)."""
        factor = cache(lambda k, derivative: tensor.line_factor(self.bases[k], grid[k], derivative))
        directions = range(self.dimension)
        return self._derivatives(lambda c, axes: Kronecker([factor(k, axes.count(k)) for k in directions])(c), order)

    def at(self, parameters: Array, order: int) -> Derivatives:
        """Like `on_grid`, at scattered parameters (n, d); the arrays have shape (d, n)."""
        return self._derivatives(lambda c, axes: tensor.evaluate(self.bases, c, parameters, axes), order)

    def _derivatives(self, evaluate: Callable[[Array, tuple[int, ...]], Array], order: int) -> Derivatives:
        d, points = self.dimension, np.moveaxis(self.control_points, -1, 0)
        keys = [axes for n in range(order + 1) for axes in combinations_with_replacement(range(d), n)]
        if np.ptp(self.weights) == 0:
            return {axes: evaluate(points, axes) for axes in keys}
        w = {axes: evaluate(self.weights[None], axes) for axes in keys}
        x: Derivatives = {}
        for axes in keys:  # the product rule for w·x, solved for the highest derivative of x
            value = evaluate(points * self.weights, axes)
            if axes:
                value -= w[axes] * x[()]
            if len(axes) == 2:
                value -= w[axes[:1]] * x[axes[1:]] + w[axes[1:]] * x[axes[:1]]
            x[axes] = value / w[()]
        return x


def cofactors(derivatives: Derivatives) -> tuple[Array, Array]:
    """det J, and det J · J⁻¹ with shape (parameter, coordinate, …)."""
    d = len(derivatives[()])
    J = [derivatives[(k,)] for k in range(d)]
    if d == 1:
        adjugate = np.ones_like(J[0])[None]
    elif d == 2:
        adjugate = np.array([[J[1][1], -J[1][0]], [-J[0][1], J[0][0]]])
    else:
        adjugate = np.empty((3, *J[0].shape))
        for k, i in np.ndindex(3, 3):  # cross products, without np.cross's strided copies
            adjugate[k, i] = J[k - 2][i - 2] * J[k - 1][i - 1] - J[k - 2][i - 1] * J[k - 1][i - 2]
    return (adjugate[0] * J[0]).sum(axis=0), adjugate


def _basis(knots: Array, count: int, axis: int) -> Basis:
    where = f"the knot vector of direction {axis + 1}"
    if knots.ndim != 1 or not (np.abs(knots) < 1e30).all() or (np.diff(knots) < 0).any():
        raise InputError(f"{where} must be a finite, non-decreasing list")
    degree = len(knots) - count - 1
    if not 1 <= degree <= MAX_DEGREE:
        raise InputError(f"{where} gives degree {degree} with {count} points; it must be 1 to {MAX_DEGREE}")
    basis = Basis(knots, degree)
    if len(basis.breaks) < 2 or (basis.multiplicities[[0, -1]] != degree + 1).any():
        raise InputError(f"{where} is not open: its first and last knot must each occur {degree + 1} times")
    for knot, multiplicity in zip(basis.breaks[1:-1], basis.multiplicities[1:-1], strict=True):
        if multiplicity > degree:
            raise InputError(
                f"{where} repeats {knot:g} {multiplicity} times at degree {degree}, which cuts the patch in two; "
                "remove a knot, or make two patches"
            )
    if np.diff(basis.breaks).min() < 1e-9 * np.ptp(knots):
        raise InputError(f"{where} has knots that differ by round-off only; make them equal")
    return basis


def flattened(points: Array, d: int) -> Array:
    """Drop coordinates beyond the d-th, which must be constant."""
    if points.shape[-1] < d:
        raise InputError(f"a patch with {d} directions needs {d} coordinates per control point")
    if not points.size:
        raise InputError("the patch has no control points")
    table = points.reshape(-1, points.shape[-1])
    extent = np.ptp(table, axis=0)
    varying = d + np.flatnonzero(extent[d:] > 1e-10 * extent.max())
    if len(varying):
        spread = np.linalg.svd(table - table.mean(axis=0), compute_uv=False)
        curved = (spread[d:] > 1e-10 * spread[0]).any()
        shape = ["curve", "curved surface", "volume"][d - 1] if curved else "flat but tilted patch"
        raise InputError(
            f"the patch is a {shape} in {points.shape[-1]}D: coordinate {varying[0] + 1} varies by "
            f"{extent[varying[0]]:g}. Only intervals, domains in the xy-plane and volumes are supported"
        )
    return np.ascontiguousarray(points[..., :d])
