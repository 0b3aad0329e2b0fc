"""The observation term across ranks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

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

CANCELLATION = 1e-7  # leaves eight digits


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("si,si->s", flat_rows(a), flat_rows(b))


class Misfit:
    """Compares states (own time rows, space.size) with the target; `reference` is a target given as one."""

    def __init__(self, model: Model, observed: Observed, rows: Rows, reference: Array | None = None) -> None:
        self.observed, self.reference, self.grid, self._size = observed, reference, model.grid, model.space.size
        self.samples = Rows.even(rows.comm, len(observed.sampling.times))
        E = observed.sampling.factor(model.time.basis)
        self._sensors = SensorMisfit(E, observed, rows, model.grid.space) if has_sensors(observed) else None
        if not self._sensors:
            self._sample = TimeMatrix(E, rows, self.samples)
            has_data = any(probe.target is not None for probe in observed.probes)
            fits = not has_data or self.samples.total <= 2 * rows.total
            self._mass = observed.mass(self.samples.counts.max()) if fits else None

    def _states(self, Y: Array) -> Array:
        return self._sample(Y if self.reference is None else Y - self.reference)

    def _deviations(self, states: Array) -> Iterator[tuple[slice, list[tuple[Array, Array]]]]:
        """For each batch of own samples, the deviation and the weights on each probe."""
        for part in batches(len(states), self.observed.points):
            samples = self.samples.shifted(part)
            weights = [probe.weights_at(samples) for probe in self.observed.probes]
            yield part, list(zip(self.observed.deviations(states[part], samples), weights, strict=True))

    @cached_property
    def _data(self) -> tuple[Array, Array] | None:
        """The loads of √w_s·y_d at the own samples, and this rank's share of its norm² at each."""
        (probe,) = self.observed.probes
        if probe.target is None:
            return None
        loads, squares = np.empty((self.samples.count, self._size)), np.empty(self.samples.count)
        with self.grid.together():
            for part in batches(len(loads), self.observed.points):
                with self.observed.ranks.together():
                    values = probe.target[self.samples.shifted(part)]
                weighted = values * probe.weights
                loads[part], squares[part] = probe.points.loads(weighted), _dots(values, weighted)
        weights = self.observed.sampling.weights[self.samples.own]
        loads *= np.sqrt(weights)[:, None]
        return loads, weights * squares

    def _by_mass(self, loads: Array, states: Array) -> tuple[Array, Array] | None:
        """From the loads M·y, with no values at the points. None if ‖y‖² − 2(y, y_d) + ‖y_d‖² would cancel too far."""
        squares, sizes = figures = np.zeros((2, self.samples.total))
        squares[self.samples.own] = _dots(states, loads)
        if self._data:
            sizes[self.samples.own] = self._data[1]
            squares[self.samples.own] += self._data[1] - 2 * _dots(states, self._data[0])
            loads -= self._data[0]
        squares, sizes = self.grid.everyone.sum(figures)
        return (self._sample.T(loads), squares) if (squares >= CANCELLATION * sizes).all() else None

    def gradient(self, Y: Array) -> tuple[Array, Array]:
        """M_q(y − y_d) in the shape of Y, and each sample's share of misfit²."""
        if self._sensors:
            return self._sensors.gradient(Y)
        states, squares = self._states(Y), np.zeros(self.samples.total)
        if self._mass and (found := self._by_mass(self._mass(states), states)):
            return found
        with self.grid.together():
            for part, deviations in self._deviations(states):
                states[part] = 0
                for probe, (deviation, weights) in zip(self.observed.probes, deviations, strict=True):
                    weighted = deviation * weights
                    squares[self.samples.shifted(part)] += _dots(deviation, weighted)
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
