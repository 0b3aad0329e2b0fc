"""Observation on a mesh without tensor structure."""

from __future__ import annotations

from dataclasses import dataclass, field

import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.problem.problem import Problem
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.products import on_unknowns
from ptsolve.splines.assembly import gram_matrix
from ptsolve.splines.quadrature import Quadrature


@dataclass(eq=False)
class MeshPoints:
    """The points of a rule, as one flat list."""

    layout: Layout
    rule: Quadrature
    _latest: tuple[Array, sp.csr_array] | None = field(default=None, repr=False)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return tuple(self.rule.coordinates)

    def values(self, states: Array) -> Array:
        return self.rule.values(self.layout.state_halo.spread(states))

    def loads(self, values: Array) -> Array:
        return self.layout.state_halo.collect(self.rule.loads(values / self.rule.weights))

    def gram(self, X: Array, weights: Array) -> Array:
        halo = self.layout.unknown_halo
        return halo.collect(halo.spread(X) @ self.gram_matrix(weights))

    def gram_matrix(self, weights: Array) -> sp.csr_array:
        if self._latest is None or self._latest[0] is not weights:
            whole = gram_matrix(self.rule, self.layout.mesh.numbers_in, weights)
            self._latest = weights, on_unknowns(whole, self.layout)
        return self._latest[1]


def mesh_probes(layout: Layout, problem: Problem, times: Array) -> list[Probe]:
    observation, sides = problem.observation, problem.observed_sides
    rule = layout.mesh.surface(sides) if sides else layout.mesh.volume()
    strength = rule.weights.max(initial=0) / layout.heaviest if sides else 1.0  # as a layer of unit depth
    probe = Probe(MeshPoints(layout, rule), rule.weights, strength=strength, is_whole=not sides)
    return [probe.within(observation.region).of_formula(observation.target, times)]
