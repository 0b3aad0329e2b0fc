"""Where and when the state is observed: misfit² = Σ_s w_s ‖y(t_s) − y_d(t_s)‖²_Q."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np

from ptsolve.arrays import Array, on_axis, summed_into_first
from ptsolve.formulas.formula import Formula
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.spaces.samples import Samples
from ptsolve.time.sampling import Sampling


class Points(Protocol):
    """An array of points at which a space can evaluate its functions."""

    @property
    def coordinates(self) -> tuple[Array, ...]:
        """x, y, z, as arrays that broadcast to the shape of the points."""

    def values(self, states: Array) -> Array:
        """A new array (rows, *shape of the points)."""

    def loads(self, values: Array) -> Array:
        """The transpose of `values`."""

    def gram(self, X: Array, weights: Array) -> Array:
        """The loads of the weighted values, both on the unknowns."""


@runtime_checkable
class Assembling(Protocol):
    """`Points` may also offer this."""

    def mass(self, rows: int) -> Callable[[Array], Array] | None:
        """States → the loads of their values at the rule's own weights; None unless that is quicker for so many."""


@dataclass(frozen=True, eq=False)
class Probe:
    """Weighted points, and the data there. `seen` (samples, *shape) switches points off per sample.

    `strength` is roughly the largest ratio of Q to M, and `is_whole` says that Q is M.
    """

    points: Points
    weights: Array
    target: Samples | Array | None = None
    seen: Array | None = None
    strength: float = 1.0
    is_whole: bool = False

    def within(self, region: Formula | None) -> Probe:
        inside = np.ones(1, bool) if region is None else region(0.0, self.points.coordinates) != 0
        return self if inside.all() else replace(self, weights=self.weights * inside, is_whole=False)

    def of_formula(self, target: Formula | str, times: Array) -> Probe:
        if isinstance(target, str) or target.is_zero:
            return self
        return replace(self, target=Samples(target, times, self.points.coordinates, self.weights.shape))

    def of_measurements(self, values: Array) -> Probe:
        """`values` has shape (samples, *shape), and is NaN where nothing was measured."""
        seen = ~np.isnan(values)
        if (seen == seen[0]).all():
            return replace(self, weights=self.weights * seen[0], target=values)
        return replace(self, target=values, seen=seen)

    def agreed(self, ranks: Ranks, samples: int) -> Probe:
        """With what it says about all the ranks' shares, on which their common steps depend."""
        seen = self.seen
        if ranks.any(seen is not None) and seen is None:
            seen = np.broadcast_to(True, (samples, *self.weights.shape))
        return replace(
            self, seen=seen, strength=ranks.largest(self.strength), is_whole=not ranks.any(not self.is_whole)
        )

    def weights_at(self, samples: slice | Array) -> Array:
        return self.weights if self.seen is None else self.weights * self.seen[samples]

    def averaged(self, samples: Array) -> Probe:
        """The probe whose Q is the mean of Q_s over some samples."""
        if self.seen is None:
            return self
        return replace(self, weights=self.weights * self.seen[samples].mean(axis=0), target=None, seen=None)


@dataclass(frozen=True, eq=False)
class Observed:
    """The `ranks` divide the points among them."""

    sampling: Sampling
    probes: tuple[Probe, ...]
    ranks: Ranks = ALONE

    @property
    def everywhere(self) -> bool:
        return all(probe.is_whole for probe in self.probes)

    @property
    def varies(self) -> bool:
        """Whether Q differs between the samples."""
        return not self.everywhere and any(probe.seen is not None for probe in self.probes)

    @property
    def limited_in_both(self) -> bool:
        """In time and in space. Only then are the frequency blocks not equivalent to the system."""
        return not (self.sampling.always or self.everywhere)

    @cached_property
    def points(self) -> int:
        """On the rank that has most."""
        return int(self.ranks.largest(sum(probe.weights.size for probe in self.probes)))

    @cached_property
    def mean(self) -> tuple[Probe, ...] | None:
        """The probes of the mean of Q over the samples; None if that is M."""
        return None if self.everywhere else tuple(probe.averaged(self.sampling.active) for probe in self.probes)

    def mass(self, rows: int) -> Callable[[Array], Array] | None:
        """A quick product of states with Q, if that is M and no data are to be taken off."""
        if not self.everywhere or len(self.probes) != 1 or self.probes[0].target is not None:
            return None
        return points.mass(rows) if isinstance(points := self.probes[0].points, Assembling) else None

    def deviations(self, states: Array, part: slice) -> list[Array]:
        """√w_s·(y − y_d) on each probe, zero where unobserved, from the rows `part` of E·Y."""
        deviations = [probe.points.values(states) for probe in self.probes]
        with self.ranks.together():
            for probe, deviation in zip(self.probes, deviations, strict=True):
                if probe.target is not None:
                    deviation -= on_axis(np.sqrt(self.sampling.weights[part]), 0, deviation.ndim) * probe.target[part]
                if isinstance(probe.target, np.ndarray):
                    deviation[np.isnan(probe.target[part])] = 0
        return deviations

    def gram(self, X: Array, samples: slice | Array) -> Array:
        """Q_s·X_s."""
        return summed_into_first(probe.points.gram(X, probe.weights_at(samples)) for probe in self.probes)

    def measure(self) -> Array:
        """For each sample, its weight times the size of the observed set."""
        samples = range(len(self.sampling.times))
        sizes = [sum(probe.weights_at(slice(s, s + 1)).sum() for probe in self.probes) for s in samples]
        return self.sampling.weights * self.ranks.sum(np.array(sizes, float))


NOTHING = Observed(Sampling(np.zeros(0), np.zeros(0)), ())
