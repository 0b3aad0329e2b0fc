"""B-spline bases in one variable.

The recurrence is written out to keep the import of scipy.interpolate out of every run's start-up.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """The B-splines of one degree on an open knot vector."""

    knots: Array
    degree: int

    @classmethod
    def on(cls, breaks: Array, degree: int, multiplicity: Array | int = 1) -> Basis:
        """The basis with these element ends; `multiplicity` counts for the inner ones."""
        counts = np.broadcast_to(multiplicity, len(breaks)).copy()
        counts[[0, -1]] = degree + 1
        return cls(np.repeat(np.asarray(breaks, float), counts), degree)

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def breaks(self) -> Array:
        return np.unique(self.knots)

    @property
    def multiplicities(self) -> Array:
        return np.unique(self.knots, return_counts=True)[1]

    @property
    def greville(self) -> Array:
        """One interpolation point per basis function."""
        means = np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree).mean(axis=1)
        return np.clip(means, self.knots[0], self.knots[-1])

    def gauss(self) -> tuple[Array, Array]:
        """Points and weights of the rule with degree + 1 points per element."""
        return gauss_rule(self.breaks[:-1], self.breaks[1:], self.degree + 1)

    def rougher(self, derivatives: int) -> Basis:
        """The basis that is continuous in `derivatives` fewer derivatives, down to none at all."""
        multiplicity = np.minimum(self.multiplicities + derivatives, self.degree + 1)
        return Basis.on(self.breaks, self.degree, multiplicity)

    def coarser(self) -> Basis:
        """The basis without every other break."""
        keep = np.unique(np.r_[0 : len(self.breaks) : 2, len(self.breaks) - 1])
        return Basis.on(self.breaks[keep], self.degree, self.multiplicities[keep])

    def local(self, points: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Indices and values, both (n, degree + 1), of the functions that are non-zero at n points."""
        return self._recurrence(points, np.repeat(points[:, None], self.degree, axis=1), derivative)

    def collocation(self, points: Array, derivative: int = 0) -> sp.csr_array:
        """The matrix (points × functions) of values or derivatives."""
        return self._matrix(*self.local(points, derivative))

    def prolongation(self, fine: Basis) -> sp.csr_array:
        """Knot insertion by the Oslo algorithm: the matrix (fine functions × own functions)."""
        windows = np.lib.stride_tricks.sliding_window_view(fine.knots[1:-1], self.degree)
        return self._matrix(*self._recurrence(fine.knots[: fine.size], windows, 0))

    def _recurrence(self, anchors: Array, arguments: Array, derivative: int) -> tuple[Array, Array]:
        """Cox–de Boor on the spans of `anchors`, with one argument per step; the last steps differentiate."""
        p, t = self.degree, self.knots
        span = np.clip(np.searchsorted(t, anchors, side="right") - 1, p, self.size - 1)[:, None]
        values = np.full((len(anchors), 1), float(derivative <= p))
        for k in range(1, p + 1):
            left, right = t[span + np.arange(1 - k, 1)], t[span + np.arange(1, k + 1)]
            x = arguments[:, k - 1, None]
            up, down = (k, -k) if k > p - derivative else (x - left, right - x)
            scaled, values = values / (right - left), np.zeros((len(anchors), k + 1))
            values[:, :-1] += down * scaled
            values[:, 1:] += up * scaled
        return span + np.arange(-p, 1), values

    def _matrix(self, indices: Array, values: Array) -> sp.csr_array:
        starts = np.arange(len(values) + 1) * (self.degree + 1)
        return sp.csr_array((values.ravel(), indices.ravel(), starts), shape=(len(values), self.size))


def gauss_rule(starts: Array, ends: Array, count: int) -> tuple[Array, Array]:
    """Points and weights of the Gauss rule with `count` points on each of the intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    half = (ends - starts)[:, None] / 2
    return (starts[:, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def cut(breaks: Array, pieces: int) -> Array:
    """Cut every span between `breaks` into equal `pieces`."""
    return np.interp(np.arange((len(breaks) - 1) * pieces + 1) / pieces, np.arange(len(breaks)), breaks)


def subdivide(breaks: Array, elements: int) -> Array:
    """Cut the spans between `breaks` evenly into `elements` in all (at least one each), longest first."""
    lengths = np.diff(breaks)
    counts = np.maximum(1, (lengths / lengths.sum() * (elements - len(lengths))).astype(int))
    for _ in range(elements - counts.sum()):
        counts[np.argmax(lengths / counts)] += 1
    pieces = [np.linspace(breaks[i], breaks[i + 1], n, endpoint=False) for i, n in enumerate(counts)]
    return np.concatenate([*pieces, breaks[-1:]])
