"""Blocks on voxels as polynomials in A = M⁻¹K: no set-up, no memory and no inner product."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate

from ptsolve.arrays import Array, batches
from ptsolve.errors import InputError
from ptsolve.solvers.blocks.base import Blocks, Market, Offer
from ptsolve.solvers.chebyshev import Chebyshev, steps_for
from ptsolve.spaces.protocol import BlockSolver, Lumped

ROWS_AT_ONCE = 4
ENTRY = {True: 0.7e-9, False: 2e-9}  # seconds per entry of A in one step, compiled or not, as measured on one core
STEP = 2e-5  # seconds, for calling one
ERROR = 0.13  # where only part of space is observed
MAX_DEGREE = 4000


def lumped(blocks: Blocks) -> Lumped:
    if (pencil := blocks.space.matrices.pencil) is None or not pencil.is_lumped:
        raise InputError('solver.blocks: polynomial needs geometry.kind = "mask"; use "auto"')
    return cast(Lumped, pencil)


def product_seconds(blocks: Blocks) -> float:
    return STEP * blocks.ranks.size + ENTRY[lumped(blocks).per_mass().is_compiled] * lumped(blocks).entries


def degrees(s: Array, bound: float) -> Array:
    """Of the least polynomials from `reciprocal` that reach as far as `bound`."""
    rho = np.sqrt(s) / max(bound, 1e-300)
    angle = np.arcsin(np.sqrt(2 / (1 + np.hypot(1, 1 / rho))))  # sin φ · tan φ = 2ρ
    return np.where(rho > 2, 0, np.maximum(np.ceil(np.pi / angle) - 2, 1)).astype(int)


def reciprocal(s: float, degree: int) -> tuple[float, Array]:
    """A polynomial within 9% of 1/(s + λ²) on [0, reach]: the reach, and its Chebyshev series in 1 − 2λ/reach.

    It is (1 − T_n(1 − 2λ/reach)/T)/(s + λ²) with n = degree + 2. The reach is such that T_n takes one and the
    same real value T at both poles λ = ±i√s, so that these cancel. The relative error is 1/|T| ≤ 1/cosh π.
    """
    if degree == 0:
        return s**0.5 / 2, np.array([1 / (1.125 * s)])
    n = degree + 2
    angle = np.pi / n
    reach, T = 2 * s**0.5 / (np.sin(angle) * np.tan(angle)), -np.cosh(n * np.arccosh(1 / np.cos(angle)))
    return reach, chebinterpolate(
        lambda x: (1 - np.cos(n * np.arccos(x)) / T) / (s + (reach * (1 - x) / 2) ** 2), degree
    )


def offer(blocks: Blocks, market: Market) -> Offer:
    bound = lumped(blocks).per_mass().bound
    degree = degrees(blocks.s, bound) if blocks.probes is None else 2 * steps_for(1 + bound**2 / blocks.s, ERROR) - 2
    work = (degree + 1) * product_seconds(blocks) * (1 if blocks.probes is None else 2)
    seconds = market.costs.iterations(1.2, blocks.contrast().max(initial=1)) * (market.costs.rest + work)

    def build(own: slice | Array) -> BlockSolver:
        if degree[own].max(initial=0) > MAX_DEGREE and blocks.probes is None:
            raise InputError(f'solver.blocks: polynomials would need the degree {degree.max():,} here; use "auto"')
        return Polynomial(blocks[own]) if blocks.probes is None else Masked(blocks[own])

    description = f"polynomial, degrees up to {degree.max(initial=0)} and {degree.sum()} in all"
    return Offer("polynomial", description, seconds, 0, lambda own, *_: build(own), is_uneven=True)


def diagonal(blocks: Blocks, market: Market) -> Offer:
    """A smoother. Its price includes the steps of the iteration around it, if the unobserved parts are large."""
    steps = steps_for(1 + lumped(blocks).per_mass().bound ** 2 / blocks.s, ERROR)
    seconds = market.costs.exact_iterations * steps * 2 * product_seconds(blocks)
    return Offer("diagonal scaling", "diagonal scaling", seconds, 0, lambda own, *_: Diagonal(blocks[own]))


class Polynomial:
    """Clenshaw's recurrence b_k = c_k·r + 2x·b_(k+1) − b_(k+2), for a few rows at once."""

    def __init__(self, blocks: Blocks) -> None:
        self._A, volume = lumped(blocks).per_mass(), lumped(blocks).volume
        self._degrees = degrees(blocks.s, self._A.bound)
        self._reaches, self._series = (
            np.ones(len(blocks.s)),
            np.zeros((len(blocks.s), self._degrees.max(initial=0) + 1)),
        )
        for j, (s, degree) in enumerate(zip(blocks.s, self._degrees, strict=True)):
            self._reaches[j], series = reciprocal(s, degree)
            self._series[j, : degree + 1] = series / volume
        self._work = np.empty((min(ROWS_AT_ONCE, len(blocks.s)), blocks.space.unknowns))

    def solve(self, R: Array, out: Array) -> None:
        for part in batches(len(R), 1, ROWS_AT_ONCE):
            r, degree, series = R[part], self._degrees[part], self._series[part]
            b = out[part], self._work[: len(r)]  # for even and odd k
            for j, k in enumerate(degree):
                np.multiply(r[j], series[j, k], out=b[k % 2][j])
            for k in reversed(range(degree.max())):
                twice = 2.0 if k else 1.0
                factors = -2 * twice / self._reaches[part], twice, -1.0 * (degree > k + 1), series[:, k]
                self._A.step(b[1 - k % 2], b[k % 2], r, factors, np.flatnonzero(degree > k))


class Diagonal:
    """Inverts s_j·M + q_j·Q + γ·M, where γ is a bound of A², or else its diagonal."""

    def __init__(self, blocks: Blocks, gamma: float | None = None) -> None:
        pencil, self._blocks = lumped(blocks), blocks
        self._rest = pencil.volume * (pencil.per_mass().local().power(2).sum(axis=1) if gamma is None else gamma)
        self.seen, self._volume = pencil.observed(blocks.probes or ()).sum(axis=1), pencil.volume

    def solve(self, R: Array, out: Array) -> None:
        for r, x, s, q in zip(R, out, self._blocks.s, self._blocks.q, strict=True):
            np.multiply(self.seen, q, out=x)
            x += self._rest + s * self._volume
            np.divide(r, x, out=x)


class Masked:
    """Q does not commute with A, so this iterates on each block itself, scaled by its diagonal part."""

    def __init__(self, blocks: Blocks) -> None:
        gamma = lumped(blocks).per_mass().bound ** 2
        self._solvers = [self._iteration(blocks[j : j + 1], gamma) for j in range(len(blocks.s))]

    @staticmethod
    def _iteration(block: Blocks, gamma: float) -> Chebyshev:
        diagonal, condition = Diagonal(block, gamma), 1 + gamma / block.s[0]

        def apply(X: Array, out: Array) -> None:
            block.space.operator.blocks(block.s, X, out)
            out += block.q[0] * diagonal.seen * X

        return Chebyshev(apply, diagonal.solve, 1 / condition, 1.0, int(steps_for(condition, ERROR)))

    def solve(self, R: Array, out: Array) -> None:
        for j, solver in enumerate(self._solvers):
            solver.solve(R[j : j + 1], out[j : j + 1])
