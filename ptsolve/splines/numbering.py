"""One number for all the patches' functions that make up a continuous one."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.splines.domain import Domain


def number(domain: Domain, shapes: Sequence[tuple[int, ...]]) -> tuple[Array, ...]:
    """The global numbers of each patch's functions: in C order, patch by patch, and a glued one when first met."""
    starts = np.cumsum([0, *map(prod, shapes)])
    numbers: Array = np.arange(starts[-1], dtype=np.int32 if starts[-1] < 2**31 else np.int64)
    views = tuple(part.reshape(shape) for part, shape in zip(np.split(numbers, starts[1:-1]), shapes, strict=True))
    if not domain.is_plain:
        copies, originals = _originals(_glued(domain, views))
        is_original = np.ones(len(numbers), bool)
        is_original[copies] = copies == originals
        numbers[:] = np.cumsum(is_original, dtype=numbers.dtype) - 1
        numbers[copies] = numbers[originals]
    for view in views:
        view.flags.writeable = False
    return views


def _glued(domain: Domain, local: Sequence[Array]) -> Array:
    """The pairs (2, n) of local functions that share a coefficient."""
    pairs = []
    for interface in domain.interfaces:
        first, second = (side.of(local[side.patch]) for side in interface[:2])
        pairs.append([np.ravel(first), np.ravel(interface.aligned(second))])
    for collapse in domain.collapses:
        part = local[collapse.patch][collapse.window]
        pairs.append([part.ravel(), np.broadcast_to(part.take([0], collapse.axis), part.shape).ravel()])
    return np.concatenate(pairs, axis=1)


def _originals(pairs: Array) -> tuple[Array, Array]:
    """All functions in `pairs` (2, n), and for each the first of those that it is joined to."""
    from scipy.sparse.csgraph import connected_components

    members, ends = np.unique(pairs.ravel(), return_inverse=True)
    graph = sp.coo_array((np.ones(pairs.shape[1]), tuple(ends.reshape(2, -1).astype(np.int32))), (len(members),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return members, members[np.unique(labels, return_index=True)[1]][labels]
