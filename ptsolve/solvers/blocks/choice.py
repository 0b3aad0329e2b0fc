"""The block solvers by name, and `blocks = "auto"`: the quickest by prediction that fits into memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ptsolve.solvers.blocks import cholesky, diagonalization, hybrid, multigrid
from ptsolve.solvers.blocks.base import SHARING, Blocks, Market, Offer
from ptsolve.spaces.protocol import Matrices

NEGLIGIBLE_SECONDS = 0.2
LANCZOS_RELIABLE = 8.0


def choose(blocks: Blocks, market: Market) -> Offer:
    """Every rank must call it alike."""
    offers: dict[str, Callable[[Blocks, Market], Offer]] = {
        "auto": _automatic,
        "cholesky": cholesky.offer,
        "shared-cholesky": partial(cholesky.offer, ratio=SHARING[0]),
        "multigrid": multigrid.offer,
        "diagonalization": diagonalization.offer,
        "hybrid": partial(hybrid.offer, ratio=SHARING[0]),
    }
    return offers[market.options.blocks](blocks, market)


def memory(name: str, matrices: Matrices, rows: int, instants: int | None) -> tuple[float, float]:
    """The bytes that a solver keeps for a rank's rows and instants, and those that only its set-up needs."""
    return {
        "cholesky": cholesky.memory(matrices, rows),
        "shared-cholesky": cholesky.memory(matrices, min(rows, cholesky.TYPICAL_FACTORS)),
        "hybrid": hybrid.memory(matrices, min(rows, instants or cholesky.TYPICAL_FACTORS)),
        "multigrid": multigrid.memory(matrices, rows),
    }.get(name, (0, 0))


def _automatic(blocks: Blocks, market: Market) -> Offer:
    def because(offer: Offer, reason: str) -> Offer:
        return replace(offer, description=f"{offer.description} (auto: {reason})")

    exact, dimension, contrast = (
        cholesky.offer(blocks, market),
        blocks.space.matrices.dimension,
        blocks.contrast().max(),
    )
    if exact.bytes_per_rank <= market.spare_bytes:
        if market.options.estimate_condition:
            return because(exact, "the condition estimate is for exact blocks")
        if dimension == 1 or exact.seconds.sum() < NEGLIGIBLE_SECONDS:
            return because(exact, "exact factors are cheap at this size")
    condition = diagonalization.condition(blocks, market, with_mask=True)
    if condition > LANCZOS_RELIABLE:  # a few steps cannot reach the far end of such a spectrum
        condition = max(condition, contrast)
    offers = [diagonalization.offer(blocks, market, condition), exact]
    offers += [cholesky.offer(blocks, market, ratio) for ratio in SHARING]
    if dimension == 3 and contrast > hybrid.HARD_CONTRAST:
        distortion = diagonalization.condition(blocks, market, with_mask=False)
        offers += [hybrid.offer(blocks, market, ratio, distortion) for ratio in SHARING]
    offers.sort(key=lambda offer: offer.seconds.sum())
    best = next(offer for offer in offers if offer.bytes_per_rank <= market.spare_bytes)
    reason = "predicted fastest" if best is offers[0] else f"{offers[0].name} would not fit into memory"
    return because(best, f"{reason}; diagonalization has block condition about {condition:.2g}")
