"""Observation at single points, in any space."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.sensors import Readings
from ptsolve.spaces.observed import Observed, Probe
from ptsolve.spaces.protocol import Space


@dataclass(frozen=True, eq=False)
class SensorPoints:
    """`matrix` (sensors, space.size) evaluates a state at them."""

    space: Space
    matrix: sp.csr_array
    coordinates: tuple[Array, ...]

    def values(self, states: Array) -> Array:
        return states @ self.matrix.T

    def loads(self, values: Array) -> Array:
        return values @ self.matrix

    @cached_property
    def on_unknowns(self) -> sp.csr_array | Array:
        """The matrix (sensors, unknowns). It is dense only in a basis of modes."""
        rows, row = [], np.empty((1, self.space.unknowns))
        for k in range(self.matrix.shape[0]):
            self.space.restrict(self.matrix[[k]].toarray(), row)
            rows.append(sp.csr_array(row))
        matrix = sp.csr_array(sp.vstack(rows))
        return matrix.toarray() if 2 * matrix.nnz > np.prod(matrix.shape) else matrix

    def gram(self, X: Array, weights: Array) -> Array:
        return (weights * (X @ self.on_unknowns.T)) @ self.on_unknowns


def sensor_probe(space: Space, readings: Readings, ranks: Ranks) -> Probe:
    """Each reading has the weight 1. Each of the ranks in space holds all sensors, with its own columns."""
    matrix = space.evaluation(readings.points)
    counts = ranks.sum(np.diff(matrix.indptr))
    for name, point, count in zip(readings.names, readings.points, counts, strict=True):
        if not count:
            raise InputError(f"observation.points: {name} at {point.tolist()} lies outside the domain")
    points = SensorPoints(space, matrix, tuple(readings.points.T))
    return Probe(points, np.ones(len(readings.names)), readings.values, ~np.isnan(readings.values))


def has_sensors(observed: Observed) -> bool:
    return any(isinstance(probe.points, SensorPoints) for probe in observed.probes)


def sensors_of(observed: Observed) -> tuple[SensorPoints, Array]:
    """The points, and which of them were read at each sample, (samples, sensors)."""
    (probe,) = observed.probes
    assert isinstance(probe.points, SensorPoints) and probe.seen is not None
    return probe.points, probe.seen


def fixed_sensors(space: Space, readings: Readings) -> list[str]:
    """The names of those that read only coefficients which Dirichlet data fix."""
    matrix, free = space.evaluation(readings.points), np.zeros((1, space.size))
    space.add_unknowns(np.random.default_rng(0).standard_normal((1, space.unknowns)), free)
    is_fixed = (np.diff(matrix.indptr) > 0) & (abs(matrix) @ np.abs(free[0]) <= 1e-9 * np.abs(free).max())
    return [name for name, fixed in zip(readings.names, is_fixed, strict=True) if fixed]
