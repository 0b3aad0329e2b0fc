"""Slabs of elements across the first axis, and the functions that live on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.basis import Basis
from ptsolve.splines.tensor import Bases

THINNEST = 2  # layers of elements; a slab of so many owns functions that no side fixes


@dataclass(frozen=True, eq=False)
class Excerpt(Basis):
    """The `functions` of a `whole` basis that meet some of its elements, on those alone. The knots are not open."""

    whole: Basis
    functions: slice

    @classmethod
    def of(cls, basis: Basis, elements: slice) -> Excerpt:
        p, starts = basis.degree, basis.breaks[[elements.start, elements.stop - 1]]
        first, last = np.searchsorted(basis.knots, starts, side="right").tolist()
        return cls(basis.knots[first - p - 1 : last + p + 1], p, basis, slice(first - p - 1, last))

    @cached_property
    def breaks(self) -> Array:
        return np.unique(self.knots[self.degree : self.size + 1])

    def reaches(self, end: int) -> bool:
        """Whether it has the whole's first (0) or last (1) element."""
        return bool(self.breaks[-end] == self.whole.breaks[-end])

    @property
    def owned(self) -> slice:
        """Among the whole's functions. Two excerpts that meet take half each of those that they have in common."""
        before, after = (np.searchsorted(self.whole.knots, self.breaks[[0, -1]], side) for side in ("left", "right"))
        start, stop = ((before + after - self.degree) // 2).tolist()
        return slice(start, stop)


def most_slabs(bases: Sequence[Bases]) -> int:
    """For the bases of some patches. An interval is not worth cutting."""
    layers = _layers(bases)
    return max(1, int(layers.sum() // (THINNEST * layers.max()))) if len(bases[0]) > 1 else 1


def overlap(bases: Sequence[Bases]) -> float:
    """The part of all functions that a slab meets beyond an even share, at most."""
    sizes = [prod(basis.size for basis in own) for own in bases]
    return max(own[0].degree * size / own[0].size for own, size in zip(bases, sizes, strict=True)) / sum(sizes)


def slab(bases: Sequence[Bases], part: int, parts: int) -> dict[int, Excerpt]:
    """One of `parts` runs of layers with about equally many elements, as the first bases of the patches it meets."""
    layers = _layers(bases)
    middles = 2 * np.cumsum(layers) - layers
    start, stop = np.searchsorted(middles * parts // (2 * layers.sum()), [part, part + 1]).tolist()
    excerpts = {}
    for patch, own in enumerate(bases):
        count = len(own[0].breaks) - 1
        if max(start, 0) < min(stop, count):
            excerpts[patch] = Excerpt.of(own[0], slice(max(start, 0), min(stop, count)))
        start, stop = start - count, stop - count
    return excerpts


def _layers(bases: Sequence[Bases]) -> Array:
    """The count of elements in each layer, patch by patch."""
    counts = [[len(basis.breaks) - 1 for basis in own] for own in bases]
    return np.repeat([prod(own[1:]) for own in counts], [own[0] for own in counts])
