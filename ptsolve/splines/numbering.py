"""One number for all the patches' functions that make up a continuous one."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.splines.domain import Domain
from ptsolve.splines.quadrature import Window
from ptsolve.splines.sides import Side


class Skipping:
    """The numbers from 0 on, but for a few rising ones that are `skipped`."""

    def __init__(self, skipped: Array) -> None:
        self.skipped = skipped

    def has(self, numbers: Array) -> Array:
        return np.searchsorted(self.skipped, numbers) == np.searchsorted(self.skipped, numbers, "right")

    def before(self, numbers: Array | int) -> Array:
        """How many of them lie below each of some numbers."""
        return numbers - np.searchsorted(self.skipped, numbers)

    def at(self, places: Array) -> Array:
        """The inverse of `before`."""
        return places + np.searchsorted(self.skipped - np.arange(len(self.skipped)), places, "right")


class Numbering:
    """In C order, patch by patch, and a glued function when first met. It holds only what concerns those.

    A function of a patch has a place, which counts all patches' functions in that order, from `starts` on.
    """

    def __init__(self, domain: Domain, shapes: Sequence[tuple[int, ...]]) -> None:
        self._shapes, self.starts = shapes, np.cumsum([0, *map(prod, shapes)])
        members, originals = np.zeros((2, 0), int) if domain.is_plain else _originals(self._glued(domain))
        self.firsts, self._originals = Skipping(members[members != originals]), originals[members != originals]
        self.size = int(self.firsts.before(self.starts[-1]))

    def __call__(self, places: Array) -> Array:
        """The numbers of the functions in these places."""
        if len(self._originals):
            places, is_copy = places.copy(), ~self.firsts.has(places)
            places[is_copy] = self._originals[np.searchsorted(self.firsts.skipped, places[is_copy])]
            places = self.firsts.before(places)
        return places.astype(np.int32 if self.size < 2**31 else np.int64)

    def places(self, patch: int, window: Window) -> Array:
        ranges = [np.arange(n)[part] for n, part in zip(self._shapes[patch], window, strict=True)]
        return self.starts[patch] + np.ravel_multi_index(np.ix_(*ranges), self._shapes[patch])

    def before_layer(self, patch: int, layer: int) -> int:
        """The count of functions that are first met before this layer across a patch's first axis."""
        return int(self.firsts.before(self.starts[patch] + layer * prod(self._shapes[patch][1:])))

    def _glued(self, domain: Domain) -> Array:
        """The pairs (2, n) of places that share a coefficient."""

        def on(side: Side) -> Array:
            return side.of(self.places(side.patch, side.layer(domain.dimension)))

        pairs = [[np.ravel(on(each[0])), np.ravel(each.aligned(on(each[1])))] for each in domain.interfaces]
        for collapse in domain.collapses:
            part = self.places(collapse.patch, collapse.window)
            pairs.append([part.ravel(), np.broadcast_to(part.take([0], collapse.axis), part.shape).ravel()])
        return np.concatenate([np.zeros((2, 0), int), *pairs], axis=1)


def _originals(pairs: Array) -> tuple[Array, Array]:
    """All functions in `pairs` (2, n), and for each the first of those that it is joined to."""
    from scipy.sparse.csgraph import connected_components

    members, ends = np.unique(pairs.ravel(), return_inverse=True)
    graph = sp.coo_array((np.ones(pairs.shape[1]), tuple(ends.reshape(2, -1).astype(np.int32))), (len(members),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return members, members[np.unique(labels, return_index=True)[1]][labels]
