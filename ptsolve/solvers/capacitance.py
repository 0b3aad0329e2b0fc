"""The small system of Woodbury's identity for sensors. No MPI and no PETSc.

Arrays have the shape (frequencies, sensors). Two matrices act on them:

    g (frequencies, sensors, sensors)   what the sensors read of unit loads at the sensors; it couples sensors
    G_i (frequencies, frequencies)      the Gram matrix of the readings of sensor i, over α; it couples frequencies

From the values y that a state has without the sensors, a `Gain` finds the loads λ = (G⁻¹ + g)⁻¹·y with which they
pull at it, and the values v = y − gλ that remain. Those may be 10⁻¹² of y, so they are not computed as a difference.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh, lu_factor, lu_solve

from ptsolve.arrays import Array
from ptsolve.errors import InputError

ALWAYS_DENSE, LARGEST = 2048, 16384  # orders of the dense matrix
TOLERATED = 2.0  # the factor by which G_i may differ from its diagonal without a correction
UNCORRECTED = 100.0  # likewise if there is no room for all; beyond it, the residual would hide errors in the gaps
ROUND_OFF = 1e-14

Gain = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Gram:
    """G = Vᵀ·diag(values)·V for the sensors that were read at the same times, up to round-off."""

    sensors: Array
    values: Array
    V: Array

    @classmethod
    def of(cls, sensors: Array, G: Array) -> Gram:
        values, vectors = eigh(G, driver="evd")
        kept = values > ROUND_OFF * values[-1]
        return cls(sensors, values[kept], vectors.T[kept])


@dataclass(frozen=True, eq=False)
class Deviation:
    """G ≈ √w·(I + Vᵀ·diag(ratios − 1)·V)·√w, within the factor TOLERATED. The rows of V are orthonormal."""

    sensors: Array
    w: Array
    ratios: Array
    V: Array

    @classmethod
    def of(cls, gram: Gram) -> Deviation:
        G = (gram.V.T * gram.values) @ gram.V
        w = np.maximum(G.diagonal(), ROUND_OFF * G.max(initial=0) or 1e-100)
        ratios, vectors = eigh(G / np.sqrt(np.outer(w, w)), driver="evd")
        ratios = np.maximum(ratios, ROUND_OFF)
        typical = _most_common(ratios)
        kept = np.abs(np.log(ratios / typical)) > np.log(TOLERATED)
        return cls(gram.sensors, w * typical, ratios[kept] / typical, vectors.T[kept])

    @property
    def sizes(self) -> Array:
        return np.abs(np.log(self.ratios))

    def above(self, size: float) -> Deviation:
        return Deviation(self.sensors, self.w, self.ratios[self.sizes > size], self.V[self.sizes > size])


def _most_common(ratios: Array) -> float:
    """The level within whose tolerance most of the ascending `ratios` lie, of those that are not round-off."""
    levels = ratios[ratios >= 1e-6 * ratios[-1]]
    counts = np.searchsorted(levels, levels * TOLERATED**2) - np.arange(len(levels))
    first = int(counts.argmax())
    return float(np.sqrt(levels[first] * levels[first + counts[first] - 1]))


def contrast(g: Array, grams: Sequence[Gram]) -> float:
    """A bound on the factor by which the sensors outweigh the blocks."""
    return float(g.trace(axis1=1, axis2=2).max() * max(gram.values.max(initial=0) for gram in grams))


def gain(g: Array, grams: Sequence[Gram], spare_bytes: float) -> tuple[Gain, str]:
    """The cheaper of the two solvers, and its description."""
    largest = min(LARGEST, max(ALWAYS_DENSE, int((max(spare_bytes, 0) / 12) ** 0.5)))
    order = sum(len(gram.sensors) * len(gram.values) for gram in grams)
    if order > ALWAYS_DENSE:
        deviations = [Deviation.of(gram) for gram in grams]
        sizes = np.sort(np.concatenate([np.tile(d.sizes, len(d.sensors)) for d in deviations]))
        if order > min(largest, 1.5 * len(sizes)):
            cut = sizes[-largest - 1] if len(sizes) > largest else 0.0
            if min(np.exp(cut), contrast(g, grams)) > UNCORRECTED:
                raise InputError(
                    f"observation.sensors: the gaps and uneven times need a dense matrix of order "
                    f"{min(order, len(sizes)):,}, and {'the limit is' if largest == LARGEST else 'memory allows'} "
                    f"{largest:,}. Use fewer discretization.time_elements or sensors, or a larger objective.alpha"
                )
            text = f"by frequency, with {np.count_nonzero(sizes > cut):,} corrections for gaps and uneven times"
            return ByFrequency(g, [deviation.above(cut) for deviation in deviations]), text
    return Dense(g, grams), f"by a capacitance matrix of order {order:,}"


class Directions:
    """A matrix C whose every row is a vector of frequencies for one sensor."""

    def __init__(self, groups: Sequence[Gram | Deviation], scales: Sequence[Array]) -> None:
        pieces = [(i, group.V, scale) for group, scale in zip(groups, scales, strict=True) for i in group.sensors]
        self._sensors = [i for i, _, _ in pieces]
        self._starts = np.cumsum([0, *(len(V) for _, V, _ in pieces)])
        self._owners = np.repeat(self._sensors, np.diff(self._starts))
        self._V, self.scales = np.vstack([V for _, V, _ in pieces]), np.concatenate([s for _, _, s in pieces])

    def __call__(self, y: Array) -> Array:
        return np.einsum("aj,aj->a", self._V, y.T[self._owners])

    def T(self, coefficients: Array) -> Array:
        y = np.empty((self._V.shape[1], len(self._sensors)))
        for i, (start, stop) in zip(self._sensors, pairwise(self._starts), strict=True):
            y[:, i] = coefficients[start:stop] @ self._V[start:stop]
        return y

    def around(self, g: Array) -> Array:
        """C·g·Cᵀ."""
        product = np.empty((len(self._V), len(self._V)))
        for i, (start, stop) in zip(self._sensors, pairwise(self._starts), strict=True):
            product[start:stop] = self._V[start:stop] @ (self._V.T * g[:, i, self._owners])
        return product


class Dense:
    """Exact: with G = CᵀΛC, it factors Λ⁻¹ + CgCᵀ. Its order is at most the number of readings."""

    def __init__(self, g: Array, grams: Sequence[Gram]) -> None:
        self._C = Directions(grams, [gram.values for gram in grams])
        matrix = self._C.around(g)
        # Two sensors at one place make g singular, and round-off may then outweigh Λ⁻¹.
        matrix[np.diag_indices_from(matrix)] += 1 / self._C.scales + 100 * ROUND_OFF * matrix.diagonal()
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """Of v, it gives the part that the readings see."""
        mu = cho_solve(self._factor, self._C(y), check_finite=False)
        return self._C.T(mu), self._C.T(mu / self._C.scales)


class ByFrequency:
    """For sensors that are read most of the time, G_i is nearly a diagonal w_i, so the frequencies part.

    Gaps and bursts are corrections of low rank: with A = I + √w·g·√w and δ = 1/ratios − 1, Woodbury's identity
    solves with √w·(G⁻¹ + g)·√w = A + CᵀδC once more. A gap adds to that matrix, so nothing cancels.
    """

    def __init__(self, g: Array, deviations: Sequence[Deviation]) -> None:
        self._roots = np.empty(g.shape[:2])
        for deviation in deviations:
            self._roots[:, deviation.sensors] = np.sqrt(deviation.w)[:, None]
        values, vectors = np.linalg.eigh(self._roots[:, :, None] * g * self._roots[:, None, :])
        self._Z = vectors / np.sqrt(1 + np.maximum(values, ROUND_OFF * values[:, -1:]))[:, None, :]  # A⁻¹ = ZZᵀ
        self._C = Directions(deviations, [d.ratios / (1 - d.ratios) for d in deviations])
        matrix = self._C.around(self._Z @ self._Z.transpose(0, 2, 1))
        matrix[np.diag_indices_from(matrix)] += self._C.scales
        self._factor = lu_factor(matrix.T, overwrite_a=True, check_finite=False) if len(matrix) else None

    def __call__(self, y: Array) -> tuple[Array, Array]:
        b, correction = self._roots * y, np.zeros_like(y)
        if self._factor:
            correction = self._C.T(lu_solve(self._factor, self._C(self._by_frequency(b)), check_finite=False))
        x = self._by_frequency(b - correction)
        return self._roots * x, (x + correction) / self._roots

    def _by_frequency(self, b: Array) -> Array:
        return np.einsum("jil,jl->ji", self._Z, np.einsum("jil,ji->jl", self._Z, b))


def memory(frequencies: int, readings: Array) -> float:
    """The least bytes that rank 0 needs, for sensors with these counts of readings."""
    order = min(ALWAYS_DENSE, np.minimum(readings, frequencies).sum())
    return 8.0 * (4 * frequencies * len(readings) ** 2 + 2 * len(readings) * frequencies**2 + order**2)
