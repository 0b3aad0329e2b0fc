"""A slab of a mesh's elements, as a mesh of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.mesh import Mesh, Sides
from ptsolve.splines.quadrature import Window
from ptsolve.splines.sides import Side
from ptsolve.splines.slabs import slab


class Piece(Mesh):
    """One of `parts` slabs. It numbers the functions that meet it from 0; in the whole they are its `members`.

    It owns the run `owned` of the whole's numbers. Its integrals are those over its elements, and over its part of
    the whole's sides.
    """

    def __init__(self, whole: Mesh, part: int, parts: int) -> None:
        self.whole, self.domain, self._excerpts = whole, whole.domain, slab(whole.bases, part, parts)
        self.bases = tuple((self._excerpts.get(index, own[0]), *own[1:]) for index, own in enumerate(whole.bases))
        rest = (slice(None),) * (self.domain.dimension - 1)
        met = [whole.numbers_in(index, (first.functions, *rest)).ravel() for index, first in self._excerpts.items()]
        self.members = np.unique(np.concatenate(met))
        self.size = len(self.members)
        first, last = self.held[0], self.held[-1]
        before = whole.numbering.before_layer
        self.owned = slice(
            before(first, self._excerpts[first].owned.start), before(last, self._excerpts[last].owned.stop)
        )

    @property
    def held(self) -> Sequence[int]:
        return list(self._excerpts)

    def numbers_in(self, patch: int, window: Window) -> Array:
        start, (low, high, _) = self._excerpts[patch].functions.start, window[0].indices(self.shapes[patch][0])
        numbers = self.whole.numbers_in(patch, (slice(start + low, start + high), *window[1:]))
        return np.searchsorted(self.members, numbers).astype(numbers.dtype)

    def on_sides(self, sides: Sides) -> Array:
        """With those that touch a side only where it lies in another slab."""
        return np.intersect1d(self.members, self.whole.on_sides(sides), True, True)[1]

    def _checked(self, pairs: Sides) -> list[Side]:
        sides = (side for side in super()._checked(pairs) if side.patch in self._excerpts)
        return [side for side in sides if side.axis or self._excerpts[side.patch].reaches(side.end)]
