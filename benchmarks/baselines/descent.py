"""A local search for the least work that reaches an error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf
from typing import TypeVar

Place = tuple[int, ...]
Found = TypeVar("Found")

MOST_REFINEMENTS = 12
PATIENCE, PROGRESS = 12, 0.98


def cheapest(
    attempt: Callable[[Place, float], tuple[float, Found] | None], start: Place, finer: Place, moves: Sequence[Place]
) -> tuple[Place, Found]:
    """Go `finer` from the start until an attempt succeeds, then take `moves` as long as one saves work.

    An attempt is given the work to beat. It returns its own work and what it found, or None.
    """
    place, tried = start, {start}
    while not (best := attempt(place, inf)):
        if len(tried) > MOST_REFINEMENTS:
            raise SystemExit(f"{MOST_REFINEMENTS} refinements do not reach the error; is the reference that accurate?")
        tried.add(place := _moved(place, finer))
    while True:
        for other in (_moved(place, move) for move in moves):
            if other not in tried and min(other) >= 0:
                tried.add(other)
                if (result := attempt(other, best[0])) and result[0] < best[0]:
                    place, best = other, result
                    break
        else:
            return place, best[1]


def _moved(place: Place, move: Place) -> Place:
    return tuple(a + b for a, b in zip(place, move, strict=True))


def until_stalled(errors: Iterable[float], patience: int = PATIENCE) -> Iterator[tuple[int, float]]:
    """Numbered, until the latest third of them, and `patience` at least, have gained next to nothing."""
    seen = []
    for k, error in enumerate(errors):
        yield k, error
        seen.append(error)
        latest = max(patience, len(seen) // 3)
        if len(seen) > latest and min(seen[-latest:]) > PROGRESS * min(seen[:-latest]):
            return
