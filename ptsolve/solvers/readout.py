"""What sensors read of distributed rows. Space comes first, so no array of readings × space exists."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows


class Readout:
    """(E·U) ⊗ H: from own rows (rows, n) to own samples (samples, sensors), and back.

    H (sensors, n) evaluates a row at the sensors, U (time functions, rows) gives B-spline coefficients in time,
    and the sparse E (samples, time functions) samples those. The ranks exchange time functions × sensors numbers.
    """

    def __init__(
        self, E: sp.csr_array, U: Array | sp.csr_array, H: Array | sp.csr_array, rows: Rows, space: Ranks
    ) -> None:
        self.samples, self._ranks = Rows.even(rows.comm, E.shape[0]), Ranks(rows.comm)
        self._E, self._U, self._H, self._space = E[self.samples.own], U[:, rows.own], H, space

    def __call__(self, X: Array) -> Array:
        return self._E @ self._summed(self._U @ at_sensors(self._H, X, self._space))

    def add_transposed(self, values: Array, out: Array) -> None:
        add_loads(self._H, self._U.T @ self._summed(self._E.T @ values), out)

    def _summed(self, array: Array) -> Array:
        return self._ranks.sum(np.ascontiguousarray(array))


def at_sensors(H: Array | sp.csr_array, X: Array, space: Ranks) -> Array:
    """X·Hᵀ: (rows, n) → (rows, sensors). A sparse H touches only its own columns of X."""
    if isinstance(H, np.ndarray):
        return space.sum(X @ H.T)
    used = np.unique(H.indices)
    return space.sum(np.ascontiguousarray(X[:, used] @ H[:, used].T))


def add_loads(H: Array | sp.csr_array, values: Array, out: Array) -> None:
    """out += values·H."""
    if isinstance(H, np.ndarray):
        out += values @ H
    else:
        used = np.unique(H.indices)
        out[:, used] += values @ H[:, used]
