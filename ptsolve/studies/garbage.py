"""A space refers to itself, so its matrices outlive it until Python looks for cycles, which it seldom does."""

from __future__ import annotations

import gc

LARGE = 10**5  # coefficients; below that, looking takes longer than the solve


def release_spaces(size: int) -> None:
    """Free those that are no longer used, if spaces are of a size that matters."""
    if size >= LARGE:
        gc.collect()
