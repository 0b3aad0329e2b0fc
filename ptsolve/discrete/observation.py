"""Where and when the state is observed: misfit² = Σ_s w_s ‖y(t_s) − y_d(t_s)‖²_Q."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows, on_axis
from ptsolve.discrete.forms import Alone, Line, Pair, Term, contract, mode_products, summed_into_first
from ptsolve.discrete.model import Model
from ptsolve.discrete.quadrature import Quadrature
from ptsolve.discrete.samples import Samples
from ptsolve.discrete.space import Space
from ptsolve.discrete.stencil import Stencil
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem.images import voxel_centres
from ptsolve.problem.problem import Problem
from ptsolve.splines.basis import Basis, gauss_rule
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.patch import SIDES


@dataclass(frozen=True, eq=False)
class Probe:
    """A weighted grid of observed points. `seen` (samples, *grid) switches points off per sample."""

    space: Space
    rule: Quadrature
    target: Samples | Array | None = None
    seen: Array | None = None

    @cached_property
    def _lines(self) -> tuple[Line, ...]:
        return tuple(map(Line, self.space.bases, self.rule.points))

    @cached_property
    def values(self) -> Kronecker:
        return Kronecker([line.factor for line in self._lines])

    @cached_property
    def _free_values(self) -> Kronecker:
        return Kronecker([f.matrix[:, part] for f, part in zip(self.values.factors, self.space.free, strict=True)])

    def weights(self, samples: slice | Array) -> Array:
        return self.rule.weights if self.seen is None else self.rule.weights * self.seen[samples]

    def gram(self, X: Array, samples: slice | Array) -> Array:
        """Q_s·X_s on the free coefficients; X has shape (samples, free size)."""
        values = self._free_values(X.reshape(len(X), *self.space.free_shape))
        values *= self.weights(samples)
        return flat_rows(self._free_values.T(values))

    def averaged(self, samples: Array) -> Probe:
        """The probe whose Q is the mean of Q_s over some samples."""
        if self.seen is None:
            return self
        return Probe(self.space, replace(self.rule, weights=self.rule.weights * self.seen[samples].mean(axis=0)))

    def pair(self) -> Pair:
        """The terms whose Gram matrix is Q, if no point is switched off."""
        term = Term(np.sqrt(self.rule.weights), self._lines)
        return term, term, 1.0


@dataclass(frozen=True, eq=False)
class Observed:
    """`times` and `weights` are the instants, or a quadrature rule on the intervals."""

    space: Space
    times: Array
    weights: Array
    probes: tuple[Probe, ...]
    always: bool
    everywhere: bool

    @property
    def varies(self) -> bool:
        """Whether Q differs between the samples."""
        return any(probe.seen is not None for probe in self.probes)

    @property
    def limited_in_both(self) -> bool:
        """In time and in space. Only then is the preconditioner not equivalent to the system."""
        return not (self.always or self.everywhere)

    @property
    def active(self) -> Array:
        """The samples that the control can influence."""
        return np.flatnonzero(self.times > 0)

    def time_factor(self, basis: Basis) -> sp.csr_array:
        """E (samples × time functions), with M_qt = EᵀE."""
        return sp.csr_array(basis.collocation(self.times) * np.sqrt(self.weights)[:, None])

    def deviations(self, states: Array, part: slice) -> list[Array]:
        """√w_s·(y − y_d) on each probe, zero where unobserved, from the rows `part` of E·Y."""
        deviations = []
        for probe in self.probes:
            deviation = probe.values(states)
            if probe.target is not None:
                deviation -= on_axis(np.sqrt(self.weights[part]), 0, states.ndim) * probe.target[part]
            if isinstance(probe.target, np.ndarray):
                deviation[np.isnan(probe.target[part])] = 0
            deviations.append(deviation)
        return deviations

    def gram(self, X: Array, samples: slice | Array) -> Array:
        return summed_into_first(probe.gram(X, samples) for probe in self.probes)

    def averaged(self) -> Observed:
        return replace(self, probes=tuple(probe.averaged(self.active) for probe in self.probes))

    def _pairs(self) -> list[Pair]:
        return [probe.pair() for probe in self.averaged().probes]

    def stencil(self) -> Stencil:
        """The mean of Q over the samples, assembled."""
        stencils = (Stencil.assemble([pair], self.space.free, Alone()).values for pair in self._pairs())
        return Stencil(summed_into_first(stencils))

    @property
    def strength(self) -> float:
        """Roughly the largest ratio of Q to M: a side weighs like a layer of unit depth."""
        if isinstance(self.probes[0].target, np.ndarray):
            return 1.0
        return max(probe.rule.weights.max() for probe in self.probes) / self.space.volume.weights.max()

    def diagonal(self, modes: Sequence[Array | None]) -> Array:
        """The diagonal, in a Kronecker basis, of the mean of Q over the samples."""
        products = mode_products(self.space.embedded(modes))
        return np.sum([contract([pair], products, Alone()) for pair in self._pairs()], axis=0)

    def measure(self) -> Array:
        """For each sample, its weight times the size of the observed set."""
        sizes = [sum(p.weights(slice(s, s + 1)).sum() for p in self.probes) for s in range(len(self.times))]
        return self.weights * sizes


def nothing_observed(space: Space) -> Observed:
    return Observed(space, np.zeros(0), np.zeros(0), (), always=False, everywhere=True)


def observe(problem: Problem, model: Model) -> Observed:
    observation, space = problem.observation, model.space
    times, weights, always = sample_times(problem, model.time.basis)
    if problem.images:
        probes = [_voxels(problem.images.values, space, observation.region)]
    else:
        sides = sorted({SIDES.index(name) for name in observation.sides or ()})
        rules = [_within(rule, observation.region) for rule in [*map(space.side, sides)] or [space.volume]]
        probes = [Probe(space, rule) for rule in rules]
        if isinstance(target := observation.target, Formula) and not target.is_zero:
            probes = [Probe(space, r, Samples(target, times, r.coordinates, r.shape)) for r in rules]
    everywhere = probes[0].rule is space.volume
    observed = Observed(space, times, weights, tuple(probes), always, everywhere)
    if not any(probe.weights(observed.active).any() for probe in probes):
        key = "observation.region" if observation.region else "observation.images"
        raise InputError(f"{key}: nothing is observed after t = 0; no quadrature point or voxel is left")
    return observed


def sample_times(problem: Problem, basis: Basis) -> tuple[Array, Array, bool]:
    """Times and weights, and whether they cover (0, T). The rule is exact also in partly observed elements."""
    if problem.instants:
        return np.minimum(problem.instants, problem.end_time), np.ones(len(problem.instants)), False
    intervals = np.minimum(problem.observation.intervals or [(0, problem.end_time)], problem.end_time)
    ends = np.union1d(basis.breaks, intervals)
    opened, closed = (np.searchsorted(np.sort(side), ends[:-1], side="right") for side in intervals.T)
    inside = opened > closed
    return *gauss_rule(ends[:-1][inside], ends[1:][inside], basis.degree + 1), bool(inside.all())


def _within(rule: Quadrature, region: Formula | None) -> Quadrature:
    inside = np.ones(1, bool) if region is None else region(0.0, rule.coordinates) != 0
    return rule if inside.all() else replace(rule, weights=rule.weights * inside)


def _voxels(images: Array, space: Space, region: Formula | None) -> Probe:
    """Each voxel counts with its volume, at its centre."""
    shape, edges = images.shape[1:], space.patch.edges
    assert edges is not None
    volumes = np.broadcast_to(abs(np.linalg.det(edges)) / prod(shape), shape)
    rule, seen = _within(Quadrature(space.patch, voxel_centres(shape), volumes), region), ~np.isnan(images)
    if (seen == seen[0]).all():
        return Probe(space, replace(rule, weights=rule.weights * seen[0]), images)
    return Probe(space, rule, images, seen)
