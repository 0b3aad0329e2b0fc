"""The block solvers by name, and `blocks = "auto"`: the quickest by prediction that fits into memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ptsolve.errors import InputError
from ptsolve.indices import LARGEST_32_BIT, REMEDY, can_index
from ptsolve.solvers.blocks import (
    cholesky,
    diagonalization,
    incomplete,
    indefinite,
    mixed,
    multigrid,
    polynomial,
    squared,
)
from ptsolve.solvers.blocks.base import SHARING, Blocks, Market, Offer
from ptsolve.spaces.protocol import Matrices

NEGLIGIBLE_SECONDS = 0.2
LANCZOS_RELIABLE = 8.0
HARD_CONTRAST = 3.0  # beyond it, a block feels which part of space is observed


def choose(blocks: Blocks, market: Market) -> Offer:
    """Every rank must call it alike."""
    offers: dict[str, Callable[[Blocks, Market], Offer]] = {
        "auto": _automatic,
        "cholesky": factors,
        "shared-cholesky": partial(factors, ratio=SHARING[0]),
        "multigrid": squared.by_multigrid if _takes_roots(blocks.space.matrices) else multigrid.offer,
        "diagonalization": diagonalization.offer,
        "hybrid": partial(_hybrid, ratio=SHARING[0]),
        "polynomial": polynomial.offer,
    }
    name, matrices = market.options.blocks, blocks.space.matrices
    if name in ("diagonalization", "hybrid") and not matrices.is_faithful and matrices.modes is None:
        name = "auto"  # there are no modes on this mesh
    offer = offers[name](blocks, market)
    require_indices(offer.name, offer.entries)
    return offer


def entries(name: str, matrices: Matrices) -> float:
    """Of the largest matrix or factor that a solver hands to PETSc, whatever is observed."""
    source = matrices.pencil if matrices.pencil and _takes_roots(matrices) else matrices
    if name.endswith("cholesky"):
        return cholesky.stored_entries(source)
    return source.entries if name == "multigrid" else 0


def require_indices(name: str, entries: float) -> None:
    if not can_index(entries):
        raise InputError(
            f'solver.blocks: "{name}" needs about {entries:.2g} entries in one matrix or factor, and the 32-bit '
            f'indices of PETSc and CHOLMOD end at {LARGEST_32_BIT:.2g}. Use solver.blocks = "auto", which avoids '
            f"that if it can, or fewer elements in space, or {REMEDY}"
        )


def memory(
    name: str, matrices: Matrices, rows: int, instants: int | None, is_partial: bool = False
) -> tuple[float, float]:
    """The bytes that a solver keeps for a rank's rows and instants, and those that only its set-up needs."""
    few = min(rows, cholesky.TYPICAL_FACTORS)
    if matrices.pencil and is_partial and not matrices.is_faithful and name.endswith("cholesky"):
        return indefinite.memory(matrices.pencil, rows if name == "cholesky" else few)
    if matrices.pencil and _takes_roots(matrices):
        return {
            "cholesky": squared.factor_memory(matrices.pencil, rows),
            "shared-cholesky": squared.factor_memory(matrices.pencil, few),
            "multigrid": squared.hierarchy_memory(matrices.pencil, few),
        }.get(name, (0, 0))
    return {
        "cholesky": cholesky.memory(matrices, rows),
        "shared-cholesky": cholesky.memory(matrices, few),
        "hybrid": incomplete.memory(matrices, min(rows, instants or few)),
        "multigrid": multigrid.memory(matrices, rows),
    }.get(name, (0, 0))


def _takes_roots(matrices: Matrices) -> bool:
    """Whether to work on √s·M + K, as the block itself is out of reach or much wider."""
    return matrices.pencil is not None and (matrices.pencil.is_lumped or not matrices.is_faithful)


def factors(blocks: Blocks, market: Market, ratio: float = 1.0) -> Offer:
    """Without MUMPS no factor spans ranks. The offer then fits no memory, so that only its name can choose it."""
    from ptsolve.solvers.blocks.petsc import has_mumps

    offer = _factors(blocks, market, ratio)
    return offer if blocks.ranks.size == 1 or has_mumps() else replace(offer, bytes_per_rank=float("inf"))


def _factors(blocks: Blocks, market: Market, ratio: float) -> Offer:
    if blocks.probes is not None and not blocks.space.matrices.is_faithful:
        return indefinite.offer(blocks, market, ratio)
    is_square = blocks.probes is None and _takes_roots(blocks.space.matrices)
    return (squared.by_factors if is_square else cholesky.offer)(blocks, market, ratio)


def _hybrid(blocks: Blocks, market: Market, ratio: float, condition: float = 1.0) -> Offer:
    """Diagonalization cannot express a mask, but few blocks feel it."""
    is_hard = blocks.contrast() > HARD_CONTRAST
    condition = max(ratio * condition, HARD_CONTRAST) if is_hard.any() else condition
    hard = partial(incomplete.offer, market=market, ratio=ratio)
    offer = mixed.offer(blocks, is_hard, hard, partial(diagonalization.offer, market=market, condition=condition))
    return replace(offer, name="hybrid", description=f"hybrid, {offer.description}")


def _automatic(blocks: Blocks, market: Market) -> Offer:
    exact, matrices = factors(blocks, market), blocks.space.matrices
    is_lumped = matrices.pencil is not None and matrices.pencil.is_lumped
    if matrices.entries == blocks.division().total and matrices.modes:
        return _because(diagonalization.offer(blocks, market), "the blocks are diagonal")
    if exact.bytes_per_rank <= market.spare_bytes and can_index(exact.entries) and not is_lumped:
        if market.options.estimate_condition:
            return _because(exact, "the condition estimate is for exact blocks")
        if matrices.dimension == 1 or exact.seconds.sum() < NEGLIGIBLE_SECONDS:
            return _because(exact, "exact factors are cheap at this size")
    offers, remark = [exact, *(factors(blocks, market, ratio) for ratio in SHARING)], ""
    if is_lumped:
        offers += _with_polynomials(blocks, market)
    elif matrices.modes:
        with_modes, remark = _with_modes(blocks, market)
        offers = with_modes + offers
    if _takes_roots(matrices) and blocks.probes is None:
        offers += [squared.by_multigrid(blocks, market, ratio) for ratio in SHARING]
    elif not matrices.is_faithful:  # the square is further from the block, the more that feels the observed part
        rough = squared.by_multigrid(blocks, market)
        offers.append(replace(rough, seconds=rough.seconds * blocks.contrast().max() ** 0.125))
    offers = [offer for offer in offers if can_index(offer.entries)] or offers
    offers.sort(key=lambda offer: offer.seconds.sum())
    smallest = min(offers, key=lambda offer: offer.bytes_per_rank)
    best = next((offer for offer in offers if offer.bytes_per_rank <= market.spare_bytes), smallest)
    return _because(
        best, ("predicted fastest" if best is offers[0] else f"{offers[0].name} would not fit into memory") + remark
    )


def _because(offer: Offer, reason: str) -> Offer:
    return replace(offer, description=f"{offer.description} (auto: {reason})")


def _with_polynomials(blocks: Blocks, market: Market) -> list[Offer]:
    """The degree falls as the frequency rises, so factors or multigrid may pay for the lowest ones alone."""
    easy = partial(polynomial.offer, market=market)
    rivals = [partial(factors, market=market, ratio=SHARING[0])]
    rivals += [partial(squared.by_multigrid, market=market)] if blocks.probes is None else []
    plain = easy(blocks)
    return [plain, *(mixed.offer(blocks, rival(blocks).seconds < plain.seconds, rival, easy) for rival in rivals)]


def _with_modes(blocks: Blocks, market: Market) -> tuple[list[Offer], str]:
    condition, contrast = diagonalization.condition(blocks, market, with_mask=True), blocks.contrast().max()
    if condition > LANCZOS_RELIABLE:  # a few steps cannot reach the far end of such a spectrum
        condition = max(condition, contrast)
    offers = [diagonalization.offer(blocks, market, condition)]
    if blocks.space.matrices.dimension == 3 and contrast > HARD_CONTRAST:
        distortion = diagonalization.condition(blocks, market, with_mask=False)
        offers += [_hybrid(blocks, market, ratio, distortion) for ratio in SHARING]
    return offers, f"; diagonalization has block condition about {condition:.2g}"
