"""Fills what a scan misses at some places with the nearest value that it has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.parallel.ranks import Ranks

NUDGE = np.array([1.0, 0.618034, 0.414214]) * 1e-7  # of the extent: settles ties in one way on any ranks


def filled(values: Array, centres: Sequence[Array], key: str, noun: str, ranks: Ranks) -> tuple[Array, list[str]]:
    """In each row of `values` that has any number, replace NaN; and say how often. The ranks divide the columns."""
    is_missing, places = np.isnan(values), int(ranks.total(values.shape[1]))
    counts = ranks.sum(is_missing.sum(axis=1))
    if not counts.any():
        return values, []
    if (is_empty := counts == places).all():
        raise InputError(f"{key}: the images hold no value at any of the {places:,} {noun}")
    values, points = values.copy(), np.column_stack(centres)
    for row in np.flatnonzero((counts > 0) & ~is_empty):
        gaps = is_missing[row]
        values[row, gaps] = _nearest(points[~gaps], values[row, ~gaps], points[gaps], ranks)
    some, never = (int(ranks.total(gaps.sum())) for gaps in (is_missing[~is_empty].any(axis=0), is_missing.all(axis=0)))
    warnings = []
    if some:
        when = "are missing in some image" if len(values) > 1 else "are missing"
        when += f", and {never:,} are never observed" if never and len(values) > 1 else ""
        warnings.append(f"{key}: {some:,} of the {places:,} {noun} {when}; they take the nearest observed value")
    if is_empty.any():
        warnings.append(f"{key}: {is_empty.sum()} of the images hold none of the {noun}, and are left out there")
    return values, warnings


def _nearest(known: Array, values: Array, wanted: Array, ranks: Ranks) -> Array:
    """A rank asks the others only about the points to which their bounding boxes come closer than its own answer."""
    from scipy.spatial import KDTree

    boxes = ranks.gathered((known.min(axis=0, initial=np.inf), known.max(axis=0, initial=-np.inf)))
    lows, highs = map(np.array, zip(*boxes, strict=True))
    wanted = wanted + NUDGE[: wanted.shape[1]] * (highs.max(axis=0) - lows.min(axis=0)).max()
    tree, padded = KDTree(known, balanced_tree=False), np.append(values, np.nan)

    def answer(points: Array) -> tuple[Array, Array]:
        distances, found = tree.query(points)
        return distances, padded[found]

    best, chosen = answer(wanted)
    gaps = (np.maximum(np.maximum(low - wanted, wanted - high), 0) for low, high in boxes)
    asked = [
        np.flatnonzero((np.linalg.norm(gap, axis=1) < best) & (rank != ranks.rank)) for rank, gap in enumerate(gaps)
    ]
    answers = ranks.exchanged([answer(points) for points in ranks.exchanged([wanted[some] for some in asked])])
    for some, (distances, theirs) in zip(asked, answers, strict=True):
        chosen[some], best[some] = (
            np.where(distances < best[some], theirs, chosen[some]),
            np.minimum(distances, best[some]),
        )
    return chosen
