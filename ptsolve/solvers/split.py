"""The preconditioner for instants at which only part of space is observed.

No frequencies diagonalise that. But only the hats of time/hats.py see the observation, so the bubbles' blocks
D_j = d_j·M + B hold neither α nor a mask. One symmetric block elimination then inverts the whole:

    z_b = D⁻¹r_b,    z_h = Σ⁻¹(r_h − Cᵀz_b),    z_b −= D⁻¹C·z_h,

with C = m ⊗ (B − σM) and Σ = diag(Q_i)/α + Σ₀ ⊗ M + Σ₁ ⊗ K + Σ₂ ⊗ B.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.solvers.blocks import choice, incomplete, polynomial
from ptsolve.solvers.blocks.base import SHARING, Blocks, Market, Offer, Step
from ptsolve.solvers.blocks.dealing import deal
from ptsolve.solvers.chebyshev import Chebyshev
from ptsolve.solvers.frequencies import Frequencies
from ptsolve.spaces.model import Model
from ptsolve.spaces.observed import Observed
from ptsolve.time.hats import Hats, can_split, split, weight

ERROR = 0.2  # of Σ⁻¹
FELT = 8.0  # below this contrast, more iterations cost less than the split's two block solves
FELT_ON_3D_SPLINES = 200.0  # or than its incomplete factors


def is_worthwhile(model: Model, observed: Observed, alpha: float, market: Market) -> bool:
    """On splines, a user who names diagonalization or multigrid gets no factors."""
    pencil, name = model.space.matrices.pencil, market.options.blocks
    if name == "diagonalization" or (name == "multigrid" and not (pencil and pencil.is_lumped)):
        return False
    if not (observed.limited_in_both and can_split(model.time, observed.sampling)):
        return False
    is_dear = name == "auto" and model.space.matrices.dimension == 3 and not (pencil and pencil.is_lumped)
    contrast = max(probe.strength for probe in observed.probes) * weight(model.time, observed.sampling) / alpha
    return contrast > (FELT_ON_3D_SPLINES if is_dear else FELT)


class Split:
    """It acts on vectors in the frequency basis, as a block solver does, but all ranks must call it."""

    def __init__(self, frequencies: Frequencies, alpha: float, market: Market, stack: ExitStack, step: Step) -> None:
        model, observed, comm = frequencies.model, frequencies.observed, market.comm
        hats = model.grid.everyone.by_first(lambda: split(model.time, observed.sampling, observed.varies))
        market = replace(
            market, costs=replace(market.costs, exact_iterations=3 * market.costs.exact_iterations, floor=1)
        )
        offer = choice.choose(Blocks(model.space, None, hats.d, np.zeros_like(hats.d), model.grid.space), market)
        (order, bubbles), instants = deal(offer, comm), Rows.even(comm, hats.hats.shape[1])
        with model.grid.together():
            self._D = offer.build(order[bubbles.own], stack, step)
        schur = _Schur(model, observed, hats, alpha, instants)
        spare = replace(market, spare_bytes=market.spare_bytes - offer.bytes_per_rank)
        name, self._Sigma = schur.inverse(spare, stack, step)
        self.name = "hybrid" if name == "hybrid" else offer.name
        self.description = f"{offer.description}; split at the instants, with {self._Sigma.steps} steps of {name}"

        to_frequencies = frequencies.spectrum.U.T @ model.time.gram()
        self._from_bubbles = TimeMatrix(to_frequencies @ hats.bubbles[:, order], bubbles, frequencies.rows)
        self._from_hats = TimeMatrix(to_frequencies @ hats.hats, instants, frequencies.rows)
        self._m, self._shifts = TimeMatrix(hats.m[order], instants, bubbles), np.full(instants.count, -hats.sigma)
        self._operator = model.space.operator

    def solve(self, R: Array, out: Array) -> None:
        r_b, r_h = self._from_bubbles.T(R), self._from_hats.T(R)
        z_b, z_h = np.empty_like(r_b), np.empty_like(r_h)
        self._D.solve(r_b, z_b)
        r_h -= self._coupled(self._m.T(z_b))
        self._Sigma.solve(r_h, z_h)
        r_b -= self._m(self._coupled(z_h), z_b)
        self._D.solve(r_b, z_b)
        del r_b
        self._from_bubbles(z_b, out)
        del z_b
        out += self._from_hats(z_h)

    def _coupled(self, X: Array) -> Array:
        self._operator.blocks(self._shifts, X, out := np.empty_like(X))
        return out


class _Schur:
    """Σ, on this rank's instants."""

    def __init__(self, model: Model, observed: Observed, hats: Hats, alpha: float, instants: Rows) -> None:
        self.space, self.observed, self.alpha, self.instants = model.space, observed, alpha, instants
        self.grid, self.samples = model.grid, observed.sampling.active[instants.own]
        self.series = [TimeMatrix(matrix, instants, instants) for matrix in hats.series]
        # Its diagonal, with λ bounded by (λ₀ + λ²/λ₀)/2, is `scale` times an ordinary block.
        constant, linear, square = np.einsum("kii->ki", hats.series)
        middle = np.sqrt(constant / square)
        self.scale = square + linear / (2 * middle)
        self.blocks = Blocks(model.space, observed.mean, middle**2, 1 / (alpha * self.scale), model.grid.space)

    def apply(self, X: Array, out: Array) -> None:
        operator, mixed = self.space.operator, [matrix(X) for matrix in self.series]
        if len(X):
            operator.blocks(np.zeros(len(X)), mixed.pop(), out)
            out += operator.stiffness(mixed.pop())
            out += operator.mass(mixed.pop())
            for row, sample in enumerate(self.samples):
                out[row] += self.observed.gram(X[row : row + 1], slice(sample, sample + 1))[0] / self.alpha

    def inverse(self, market: Market, stack: ExitStack, step: Step) -> tuple[str, Chebyshev]:
        """Chebyshev's iteration, with a solver for each instant alone; and the name of that."""
        make, own = _smoother(self.blocks, market), self.blocks[self.instants.own]
        shares = [own] if len(own.s) else []
        if self.observed.varies:
            probes = (
                tuple(probe.averaged(sample) for probe in self.observed.probes) for sample in self.samples[:, None]
            )
            shares = [replace(own[row : row + 1], probes=seen) for row, seen in enumerate(probes)]
        with self.grid.together():
            solvers = [make(share).build(slice(None), stack, step) for share in shares]

        def smooth(R: Array, out: Array) -> None:
            for row, (share, solver) in enumerate(zip(shares, solvers, strict=True)):
                solver.solve(R[row : row + len(share.s)], out[row : row + len(share.s)])
            out /= self.scale[self.instants.own, None]

        noise, division = np.empty((self.instants.count, self.space.unknowns)), self.blocks.division()
        for row, sample in zip(noise, self.samples, strict=True):
            row[:] = division.noise(sample)
        return make(self.blocks).name, Chebyshev.measured(
            self.apply, smooth, noise, self.grid.everyone.communicator(), ERROR
        )


def _smoother(blocks: Blocks, market: Market) -> Callable[[Blocks], Offer]:
    """Exact factors, or else what is cheap: the diagonal on voxels, and incomplete factors on splines."""
    pencil, name = blocks.space.matrices.pencil, market.options.blocks

    def exact(blocks: Blocks) -> Offer:
        return choice.factors(blocks, market, SHARING[0])

    def cheap(blocks: Blocks) -> Offer:
        return (
            polynomial.diagonal(blocks, market)
            if pencil and pencil.is_lumped
            else incomplete.offer(blocks, market, SHARING[0])
        )

    if name != "auto":
        return exact if name.endswith("cholesky") else cheap
    seconds, fits = exact(blocks).seconds.sum(), exact(blocks).bytes_per_rank <= market.spare_bytes
    is_flat = blocks.space.matrices.dimension < 3 and not (pencil and pencil.is_lumped)
    return (
        exact if fits and (is_flat or seconds < max(cheap(blocks).seconds.sum(), choice.NEGLIGIBLE_SECONDS)) else cheap
    )
