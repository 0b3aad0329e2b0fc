"""Modes along an axis whose two halves mirror each other. Each is even or odd, which halves the work of a transform."""

from __future__ import annotations

from functools import cached_property
from math import prod

import numpy as np
from scipy.linalg import eigh

from ptsolve.arrays import Array
from ptsolve.splines.kronecker import Factor

SHORTEST = 100  # functions; on fewer, folding costs what it saves
ASYMMETRY = 1e-9  # relative, of a pencil's entries


def modes(K: Array, M: Array) -> Array:
    """The M-orthonormal eigenvectors, for a preconditioner. On a long, mirrored axis the even ones come first."""
    n = len(M)
    if n < SHORTEST or any(np.abs(A - A[::-1, ::-1]).max() > ASYMMETRY * np.abs(A).max() for A in (K, M)):
        return eigh(K, M)[1]
    V = np.zeros((n, n))
    for sign, half, columns in (1, n - n // 2, V[:, : n - n // 2]), (-1, n // 2, V[:, n - n // 2 :]):
        folded = (A + sign * A[::-1] for A in (K, M))
        own = eigh(*((A + sign * A[:, ::-1])[:half, :half] for A in folded))[1]
        columns[:half] += own
        columns[::-1][:half] += sign * own
    return V


def transform(V: Array) -> Factor:
    """From the amplitudes of `modes` to coefficients."""
    even, odd = np.split(V, [len(V) - len(V) // 2], axis=1)
    is_mirrored = len(V) >= SHORTEST and np.array_equal(even, even[::-1]) and np.array_equal(odd, -odd[::-1])
    return Unfolding(V) if is_mirrored else Factor(V)


class Unfolding(Factor):
    """V·x: the even modes give one half of the line, and the odd ones are added to it and taken from its image."""

    def __init__(self, V: Array) -> None:
        super().__init__(V)
        self.pairs, self.evens = len(V) // 2, len(V) - len(V) // 2
        self.even, self.odd = V[: self.evens, : self.evens].copy(), V[: self.pairs, self.evens :].copy()

    @cached_property
    def T(self) -> Folding:
        return Folding(self)

    def along(self, array: Array, axis: int, out: Array | None = None) -> Array:
        out = np.empty(array.shape, np.result_type(array, self.even)) if out is None else out
        x, y, pairs = _lines(array, axis), _lines(out.reshape(array.shape), axis), self.pairs
        even, odd = _product(self.even, x[:, : self.evens]), _product(self.odd, x[:, self.evens :])
        np.add(even[:, :pairs], odd, out=y[:, :pairs])
        np.subtract(even[:, :pairs], odd, out=y[:, ::-1][:, :pairs])
        y[:, pairs : self.evens] = even[:, pairs:]
        return out


class Folding(Factor):
    """Vᵀ·x: the even modes see the sum of the two halves, and the odd ones their difference."""

    def __init__(self, back: Unfolding) -> None:
        super().__init__(back.matrix.T)
        self._even, self._odd = back.even.T.copy(), back.odd.T
        self._even[:, back.pairs :] /= 2  # the middle of the line is in both halves

    def along(self, array: Array, axis: int, out: Array | None = None) -> Array:
        out = np.empty(array.shape, np.result_type(array, self._even)) if out is None else out
        x, y = _lines(array, axis), _lines(out.reshape(array.shape), axis)
        evens, pairs, image = len(self._even), len(self._odd), x[:, ::-1]
        _product(self._even, x[:, :evens] + image[:, :evens], y[:, :evens])
        _product(self._odd, x[:, :pairs] - image[:, :pairs], y[:, evens:])
        return out


def _lines(array: Array, axis: int) -> Array:
    """As (before, along, after), or without the last if that is 1."""
    before, after = prod(array.shape[: axis % array.ndim]), prod(array.shape[axis % array.ndim + 1 :])
    return array.reshape(before, array.shape[axis], *([after] if after != 1 else []))


def _product(matrix: Array, x: Array, out: Array | None = None) -> Array:
    return np.matmul(x, matrix.T, out=out) if x.ndim == 2 else np.matmul(matrix, x, out=out)
