"""The Laplacian on a mapped patch, with its Neumann and Robin terms. It does not depend on κ or c."""

from __future__ import annotations

from functools import cache, cached_property
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.parallel.ranks import Ranks
from ptsolve.spaces.patch.forms import Line, Term, all_pairs, half_pairs
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.stencil import Stencil
from ptsolve.splines.patch import SIDES, cofactors


class Laplacian:
    """`identity` and `terms` give √W·y and √W·(−Δy + boundary terms) at the Gauss points.

    The `ranks` share the work on its modes, and on its matrices too unless other `assemblers` are given.
    """

    def __init__(self, grid: SplineGrid, ranks: Ranks, assemblers: Ranks | None = None) -> None:
        self.grid, self.ranks, self._assemblers = grid, ranks, assemblers or ranks
        self._line = cache(lambda k, order: Line(grid.bases[k], grid.volume.points[k], order))
        self.identity = [Term(grid.volume.root_weights, self._lines(()))]
        self.terms = self._interior_terms()
        for side, gamma in enumerate(grid.gammas):
            if gamma is not None and side not in grid.cuts:
                self.terms += self._side_terms(side, gamma)

    def _lines(self, derivative: tuple[int, ...]) -> tuple[Line, ...]:
        return tuple(self._line(k, derivative.count(k)) for k in range(self.grid.dimension))

    def _interior_terms(self) -> list[Term]:
        """Δ = gᵃᵇ∂_a∂_b − (gᵃᵇ∂_a∂_b x · ∇ξᶜ)∂_c, with the inverse metric gᵃᵇ = ∇ξᵃ·∇ξᵇ."""
        volume, d = self.grid.volume, self.grid.dimension
        x = self.grid.patch.on_grid(volume.points, 2)
        det, gradients = cofactors(x)
        gradients /= det
        second = [axes for axes in x if len(axes) == 2]
        coefficients: dict[tuple[int, ...], Array] = {
            (a, b): (1 if a == b else 2) * (gradients[a] * gradients[b]).sum(axis=0) for a, b in second
        }
        curvature = sum(coefficients[axes] * x[axes] for axes in second)
        coefficients |= {(c,): -(curvature * gradients[c]).sum(axis=0) for c in range(d)}
        self.log_det, self.log_metric = np.log(np.abs(det)), [np.log(coefficients[k, k]) for k in range(d)]
        # Orthogonal and affine maps have terms that vanish but for round-off.
        floor = 1e-12 * np.minimum.reduce([coefficients[k, k] for k in range(d)])
        return [
            Term(-volume.root_weights * coefficient, self._lines(axes))
            for axes, coefficient in coefficients.items()
            if (np.abs(coefficient) > floor).any()
        ]

    def _side_terms(self, side: int, gamma: float) -> list[Term]:
        """δ·(∂y/∂n + γy), where n is ±∇ξᵏ normalised for the side's axis k."""
        grid, (k, end) = self.grid, divmod(side, 2)
        det, adjugate = cofactors(grid.patch.on_grid(grid.side(side).points, 1))
        if np.abs(det).min() < 1e-13 * np.exp(self.log_det.mean()):
            raise InputError(
                f"boundary.{SIDES[side]}: det J vanishes along this side, so it has no normal; "
                "Neumann and Robin conditions need a patch without collapsed sides"
            )
        gradients = adjugate / det
        normal = (2 * end - 1) * gradients[k] / np.linalg.norm(gradients[k], axis=0)
        coefficients: dict[tuple[int, ...], Array] = {(): np.full(det.shape, gamma)}
        coefficients |= {(a,): (normal * gradients[a]).sum(axis=0) for a in range(grid.dimension)}
        (window, delta), at = grid.delta(side), np.full(grid.degree + 1, float(end))
        traces = [Line(grid.bases[k], at, order, window[k].start) for order in (0, 1)]
        return [
            Term(delta * coefficient, (*self._lines(axes)[:k], traces[axes.count(k)], *self._lines(axes)[k + 1 :]))
            for axes, coefficient in coefficients.items()
            if (np.abs(coefficient) > 1e-12 * np.abs(coefficients[k,])).any()
        ]

    @cached_property
    def M(self) -> Stencil:
        return Stencil.assemble(all_pairs(self.identity, self.identity), self.grid.free, self._assemblers)

    @cached_property
    def K(self) -> Stencil:
        return Stencil.assemble(all_pairs(self.identity, self.terms), self.grid.free, self._assemblers)

    @cached_property
    def B(self) -> Stencil:
        return Stencil.assemble(half_pairs(self.terms), self.grid.free, self._assemblers).symmetrised()

    def most_distorting_axis(self) -> int:
        """The axis along which the other axes' metric varies most, such as the radius of an annulus."""
        axes = range(self.grid.dimension)
        variances = [sum(self._variance(self.log_metric[l], k) for l in axes if l != k) for k in axes]
        return int(np.argmax(np.round(variances, 10)))  # round-off must not settle a tie

    def _variance(self, values: Array, axis: int) -> float:
        """The variance along an axis of values at the Gauss points, averaged over the whole grid."""
        ranks, shape = self.grid.ranks, self.grid.whole.gauss_shape
        sums = values.sum(axis=axis, keepdims=True)
        deviations = values - (sums if axis else ranks.sum(sums)) / shape[axis]
        return ranks.total(np.vdot(deviations, deviations)) / prod(shape)

    def _profile(self, values: Array, axis: int) -> Array:
        """The mean of values at the Gauss points over all other axes of the whole grid."""
        ranks, shape = self.grid.ranks, self.grid.whole.gauss_shape
        sums = values.sum(axis=tuple(k for k in range(values.ndim) if k != axis))
        return (ranks.sum(sums) if axis else np.concatenate(ranks.gathered(sums))) * (shape[axis] / prod(shape))

    def pencils(self) -> list[tuple[Array, Array]]:
        """1D pencils weighted by a separable fit to the coefficients of M and B.

        The mass matrix of an axis multiplies M's weight det J and the weights det J·(gˡˡ)² of the other
        axes' fourth-order terms, so it takes their geometric mean.
        """
        whole, d, pencils = self.grid.whole, self.grid.dimension, []
        for k in range(d):
            others = tuple(l for l in range(d) if l != k)
            det, metric = self._profile(self.log_det, k), [self._profile(g, k) for g in self.log_metric]
            fourth, mass = det + 2 * metric[k], det + 2 * sum(metric[l] for l in others) / d
            N, A = whole.on_line(k, float(np.exp(-metric[k].mean() / 2)))
            N, A = N[:, whole.free[k]], A[:, whole.free[k]]
            stiff, heavy = (np.exp(w - w.mean())[:, None] for w in (fourth, mass))
            pencils.append(((A.T @ (A * stiff)).toarray(), (N.T @ (N * heavy)).toarray()))
        return pencils
