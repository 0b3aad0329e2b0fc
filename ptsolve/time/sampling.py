"""When the state is observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.splines.basis import Basis, gauss_rule


@dataclass(frozen=True, eq=False)
class Sampling:
    """`times` and `weights` are the instants, or a quadrature rule on the intervals.

    `always` says that M_qt is M_t, and `free_start` that the state at t = 0 is unknown.
    """

    times: Array
    weights: Array
    always: bool = False
    free_start: bool = False

    @classmethod
    def at(cls, instants: Sequence[float], basis: Basis) -> Sampling:
        return cls(np.minimum(instants, basis.knots[-1]), np.ones(len(instants)))

    @classmethod
    def during(cls, intervals: Sequence[Sequence[float]] | None, basis: Basis) -> Sampling:
        """The rule is exact also in partly observed elements."""
        spans = np.minimum(intervals or [(0, np.inf)], basis.knots[-1])
        ends = np.union1d(basis.breaks, spans)
        opened, closed = (np.searchsorted(np.sort(side), ends[:-1], side="right") for side in spans.T)
        inside = opened > closed
        return cls(*gauss_rule(ends[:-1][inside], ends[1:][inside], basis.degree + 1), bool(inside.all()))

    @property
    def active(self) -> Array:
        """The samples that the control can influence."""
        return np.flatnonzero((self.times > 0) | self.free_start)

    def factor(self, basis: Basis) -> sp.csr_array:
        """E (samples × time functions), with M_qt = EᵀE."""
        return sp.csr_array(basis.collocation(self.times) * np.sqrt(self.weights)[:, None])
