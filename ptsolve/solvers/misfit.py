"""The observation term across ranks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.solvers.readout import Readout
from ptsolve.spaces.model import Model
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.sensors import has_sensors, sensors_of


class Misfit:
    """Compares states (own time rows, space.size) with the target; `reference` is a target given as one."""

    def __init__(self, model: Model, observed: Observed, rows: Rows, reference: Array | None = None) -> None:
        self.observed, self.reference, self.grid = observed, reference, model.grid
        self.samples = Rows.even(rows.comm, len(observed.sampling.times))
        E = observed.sampling.factor(model.time.basis)
        self._sensors = SensorMisfit(E, observed, rows, model.grid.space) if has_sensors(observed) else None
        if not self._sensors:
            self._sample = TimeMatrix(E, rows, self.samples)
            self._mass = observed.mass(self.samples.counts.max())

    def _states(self, Y: Array) -> Array:
        return self._sample(Y if self.reference is None else Y - self.reference)

    def _deviations(self, states: Array) -> Iterator[tuple[slice, list[tuple[Array, Array]]]]:
        """For each batch of own samples, the deviation and the weights on each probe."""
        for part in batches(len(states), self.observed.points):
            samples = self.samples.shifted(part)
            weights = [probe.weights_at(samples) for probe in self.observed.probes]
            yield part, list(zip(self.observed.deviations(states[part], samples), weights, strict=True))

    def gradient(self, Y: Array) -> tuple[Array, Array]:
        """M_q(y − y_d) in the shape of Y, and each sample's share of misfit²."""
        if self._sensors:
            return self._sensors.gradient(Y)
        states, squares = self._states(Y), np.zeros(self.samples.total)
        if self._mass:
            loads = self._mass(states)
            squares[self.samples.own] = np.einsum("si,si->s", states, loads)
            return self._sample.T(loads), self.grid.everyone.sum(squares)
        with self.grid.together():
            for part, deviations in self._deviations(states):
                states[part] = 0
                for probe, (deviation, weights) in zip(self.observed.probes, deviations, strict=True):
                    weighted = deviation * weights
                    squares[self.samples.shifted(part)] += np.einsum("si,si->s", *map(flat_rows, (deviation, weighted)))
                    states[part] += probe.points.loads(weighted)
        return self._sample.T(states), self.grid.everyone.sum(squares)


class SensorMisfit:
    """The same for point sensors. E (samples, time functions) samples in time."""

    def __init__(self, E: sp.csr_array, observed: Observed, rows: Rows, space: Ranks) -> None:
        (points, seen), readings = sensors_of(observed), observed.probes[0].target
        assert isinstance(readings, np.ndarray)
        self._readout = Readout(E, sp.csr_array(sp.identity(rows.total)), points.matrix, rows, space)
        self._samples = self._readout.samples
        self._seen, self._readings = seen[self._samples.own], readings[self._samples.own]

    def _deviations(self, Y: Array) -> Array:
        return np.where(self._seen, self._readout(Y) - self._readings, 0.0)

    def gradient(self, Y: Array) -> tuple[Array, Array]:
        deviations, loads, squares = self._deviations(Y), np.zeros_like(Y), np.zeros(self._samples.total)
        self._readout.add_transposed(deviations, loads)
        squares[self._samples.own] = (deviations**2).sum(axis=1)
        return loads, Ranks(self._samples.comm).sum(squares)
