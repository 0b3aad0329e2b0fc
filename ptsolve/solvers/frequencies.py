"""The frequency basis: transforms to and from it, and the observation term in it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dger

from ptsolve.arrays import Array, batches, flat_rows, nonzero_rows
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.solvers.readout import Readout
from ptsolve.spaces.model import Model
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.sensors import sensors_of
from ptsolve.time.spectrum import Spectrum


class Frequencies:
    """Vectors X have shape (own frequencies, unknowns); states Y (own time rows, space.size)."""

    def __init__(self, model: Model, observed: Observed, spectrum: Spectrum, rows: Rows, time_rows: Rows) -> None:
        self.model, self.observed, self.spectrum = model, observed, spectrum
        self.rows, self.time_rows = rows, time_rows
        self.shape = (rows.count, model.space.unknowns)
        self._U = TimeMatrix(spectrum.U, rows, time_rows)

    def add_to_state(self, X: Array, Y: Array) -> Array:
        """Y += (U ⊗ I)·X."""
        self.model.space.add_unknowns(self._U(X), Y)
        return Y

    def from_loads(self, loads: Array, out: Array) -> Array:
        """out = (Uᵀ ⊗ I)·loads."""
        return self._U.T(self._restricted(loads), out)

    def from_sparse_loads(self, loads: Array, out: Array) -> Array:
        """The same, but quicker if most rows are zero, as in the residual of a lifting."""
        is_used = np.zeros(self.time_rows.total)
        is_used[self.time_rows.own] = nonzero_rows(loads)
        used = np.flatnonzero(self.model.grid.everyone.sum(is_used))
        if not 0 < len(used) <= len(is_used) / 2:
            return self.from_loads(loads, out)
        source = Rows(self.rows.comm, np.searchsorted(used, self.time_rows.starts))
        own = loads[used[source.own] - self.time_rows.own.start]
        return TimeMatrix(self.spectrum.U[used].T, source, self.rows)(self._restricted(own), out)

    def _restricted(self, loads: Array) -> Array:
        restricted = np.empty((len(loads), self.shape[1]))
        self.model.space.restrict(loads, restricted)
        return restricted

    def state(self, X: Array) -> Array:
        """(U ⊗ I)·X."""
        return self.add_to_state(X, np.zeros((self.time_rows.count, self.model.space.size)))

    def add_ends(self, weights: Array, X: Array, out: Array) -> None:
        """out += Σ weight·(vvᵀ ⊗ K)·X, with v = Uᵀw for the two ends w of time."""
        for weight, v in zip(weights, self.model.time.ends @ self.spectrum.U, strict=True):
            if weight and v.any():
                product = self.model.space.operator.stiffness(self.rows.combine(v[None], X))[0]
                if X.size:
                    dger(weight, product, v[self.rows.own], a=out.T, overwrite_a=True)

    @cached_property
    def _samples(self) -> tuple[TimeMatrix, Array, Array]:
        samples = Rows.even(self.rows.comm, len(self.spectrum.F))
        work = np.empty((samples.count, self.shape[1]))
        return TimeMatrix(self.spectrum.F, self.rows, samples), work, np.empty(self.shape)

    def add_observation(self, X: Array, out: Array, minus_mass: bool = False) -> None:
        """out += (FᵀF ⊗ Q)·X, or with Q − M in the place of Q."""
        if self.observed.sampling.always:
            for part in self._batches(len(X)):
                out[part] += self.spectrum.q[self.rows.shifted(part), None] * self._gram(X[part], part)
            return
        F, Z, back = self._samples
        F(X, Z)
        for part in self._batches(len(Z)):
            gram = self._gram(Z[part], F.target.shifted(part))
            Z[part] = gram - self.model.space.operator.mass(Z[part]) if minus_mass else gram
        out += flat_rows(F.T(Z, back))

    def _batches(self, count: int) -> list[slice]:
        if self.observed.everywhere:
            return list(batches(count, self.model.share_of(self.model.whole.unknowns), 2**19))
        return list(batches(count, self.observed.points))

    def _gram(self, X: Array, samples: slice) -> Array:
        if self.observed.everywhere:
            return self.model.space.operator.mass(X)
        return self.observed.gram(X, self.observed.sampling.active[samples])


class SensorFrequencies(Frequencies):
    """For point sensors, whose spectrum knows nothing of them.

    H (sensors, unknowns) evaluates at them, E (samples, time functions) samples and is divided by √α, and
    `seen` (samples, sensors) marks the readings.
    """

    def __init__(self, plain: Frequencies, observed: Observed, alpha: float) -> None:
        super().__init__(plain.model, observed, plain.spectrum, plain.rows, plain.time_rows)
        points, self.seen = sensors_of(observed)
        self.H, self.E = points.on_unknowns, observed.sampling.factor(self.model.time.basis) / np.sqrt(alpha)
        self._readout = Readout(self.E, self.spectrum.U, self.H, self.rows, self.model.grid.space)

    def add_observation(self, X: Array, out: Array, minus_mass: bool = False) -> None:
        """out += M_q·X/α. As the spectrum's F is empty, `minus_mass` has nothing to take off."""
        self._readout.add_transposed(self._readout(X) * self.seen[self._readout.samples.own], out)
