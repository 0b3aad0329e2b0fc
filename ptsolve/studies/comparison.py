"""The data of a fit, cut into runs of time and blocks of space, and the sums that compare a model with them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.problem.problem import Problem
from ptsolve.spaces.observed import Observed, Probe

MAX_RUNS, BISECTIONS = 16, 4


@dataclass(frozen=True, eq=False)
class Sums:
    """Gram matrices (k, k) of the weighted columns [r, J]: the residual, and its derivatives by θ.

    There is one for each run of time and one for each block of space; `at_start` is r·r at t = 0, which is in
    neither. `rough` is half the mean over pairs of neighbours, of the unweighted columns' differences.
    """

    by_time: Array
    by_space: Array
    rough: Array
    at_start: Array

    @property
    def whole(self) -> Array:
        return self.by_time.sum(axis=0)


class Comparison:
    """A rank holds its own `samples` at its `places`: those of its points that are ever observed, block by block.

    Of the ranks in space, the first holds all sensors. The methods are collective.
    """

    def __init__(self, problem: Problem, observed: Observed, grid: RankGrid) -> None:
        self._grid, self._probes, self.times = grid, observed.probes, observed.sampling.times
        self.samples, self._are_sensors = Rows.even(grid.time.communicator(), len(self.times)), bool(problem.readings)
        own = self.samples.own
        with grid.together():
            self._place(np.hstack([_coordinates(probe) for probe in self._probes]), grid.space)
            weights = self._joined([probe.weights_at(own) for probe in self._probes])
            self._weights = weights * observed.sampling.weights[own, None]
            targets = [np.zeros(1) if probe.target is None else probe.target[own] for probe in self._probes]
            self._data = np.where(weights > 0, self._joined(targets), 0.0)
        later = np.unique(self.times[self.times > 0])
        self.runs = min(len(later), MAX_RUNS)
        self._run = np.where(self.times > 0, np.searchsorted(later, self.times) * self.runs // len(later), -1)[own]
        self._describe()

    def _place(self, points: Array, space: Ranks) -> None:
        is_seen = [(p.weights > 0) & (p.seen is None or p.seen.any(axis=0)) for p in self._probes]
        is_own = np.concatenate([seen.ravel() for seen in is_seen]) & (not self._are_sensors or not space.rank)
        blocks = _bisected(points, np.flatnonzero(is_own), BISECTIONS, space)
        self.places = np.concatenate(blocks)
        self._blocks = [slice(a, b) for a, b in pairwise(np.cumsum([0, *map(len, blocks)]))]
        gaps = np.linalg.norm(np.diff(points[:, self.places]), axis=0)
        self._is_near = gaps <= 1.01 * np.median(gaps) if len(gaps) else np.zeros(0, bool)

    def _joined(self, arrays: Sequence[Array]) -> Array:
        """For each probe, an array that broadcasts to (own samples, *its shape) → (own samples, places)."""
        shapes = [(self.samples.count, *probe.weights.shape) for probe in self._probes]
        return self._at_places(list(map(np.broadcast_to, arrays, shapes)))

    def values(self, probes: Sequence[Probe], states: Array) -> Array:
        """Of states (rows, size), as (rows, places)."""
        values = [probe.points.values(states) for probe in probes]
        return self._at_places([self._grid.space.sum(values[0].copy())] if self._are_sensors else values)

    def _at_places(self, values: Sequence[Array]) -> Array:
        """For each probe, values (rows, *its shape) → (rows, places)."""
        joined = flat_rows(values[0]) if len(values) == 1 else np.hstack(list(map(flat_rows, values)))
        return joined.take(self.places, axis=1)

    def _describe(self) -> None:
        """`count` and `weight` are those of the data after t = 0. `null` is the variance of a place over time."""
        w, d, total, is_later = self._weights, self._data, self._grid.everyone.total, self._run >= 0
        self.count, self.weight = total(np.count_nonzero(w[is_later])), total(w[is_later].sum())
        own, squares, moment = self._grid.time.sum(np.array([x.sum(axis=0) for x in (w, w * w, w * d)]))
        whole, first, freedom = self._grid.space.sum(np.array([own, moment, own - squares / own]).sum(axis=1))
        self.level = float(first / whole)
        variance = total(np.vdot(w, (d - self.level) ** 2)) / whole
        self.size = float(np.sqrt(self.weight * (variance + self.level**2)))
        self.spread = float(np.sqrt(variance)) or abs(self.level) or 1.0
        self.null = total(np.vdot(w, (d - moment / own) ** 2)) / freedom if freedom > 1e-9 * whole else variance

    def sums(self, columns: Array, steps: Array) -> Sums:
        """From the model (k, own samples, places) at θ, and at θ + steps_j·e_j. The columns are used up."""
        k = len(columns)
        columns[1:] -= columns[0]
        columns[1:] /= steps[:, None, None]
        columns[0] -= self._data
        rough, pairs = np.zeros((k, k)), 0
        for differences in self._between_neighbours(columns):
            rough, pairs = rough + differences @ differences.T, pairs + differences.shape[1]
        columns *= np.sqrt(self._weights)
        grams = np.zeros((self.runs + 1, len(self._blocks), k, k))  # the last run, −1, is t = 0
        for run in np.unique(self._run):
            for gram, block in zip(grams[run], self._blocks, strict=True):
                part = flat_rows(columns[:, self._run == run, block])
                gram += part @ part.T
        ranks = self._grid.everyone
        grams, rough = ranks.sum(grams), ranks.sum(rough) / (2 * max(ranks.total(pairs), 1))
        return Sums(grams[:-1].sum(axis=1), grams[:-1].sum(axis=0), rough, grams[-1, :, 0, 0].sum())

    def _between_neighbours(self, columns: Array) -> Iterator[Array]:
        """Differences (k, pairs) between successive readings of a sensor, or adjacent points at one time."""
        is_seen = (self._weights > 0) & (self._run >= 0)[:, None]
        if self._are_sensors:
            yield np.diff(columns, axis=1)[:, is_seen[1:] & is_seen[:-1]]
            return
        for sample, seen in enumerate(is_seen):
            yield np.diff(columns[:, sample]).compress(seen[1:] & seen[:-1] & self._is_near, axis=1)


def _coordinates(probe: Probe) -> Array:
    return np.array([np.broadcast_to(x, probe.weights.shape).ravel() for x in probe.points.coordinates])


def _bisected(points: Array, chosen: Array, times: int, ranks: Ranks) -> list[Array]:
    """Cut some of the ranks' points (d, n) in two across their widest extent, so many times over."""
    if not times:
        return [chosen]
    x = points.take(chosen, axis=1)
    extents = [ranks.largest(own.max(initial=-np.inf)) + ranks.largest(-own.min(initial=np.inf)) for own in x]
    x, extent = x[np.argmax(extents)], max(extents)
    cut = ranks.total(x.sum()) / ranks.total(len(x)) + 1e-9 * extent  # clear of a row of points through the middle
    halves = (chosen[x < cut], chosen[x >= cut])
    return [block for half in halves if ranks.any(len(half)) for block in _bisected(points, half, times - 1, ranks)]
