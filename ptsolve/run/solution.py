"""A result whose coefficients are still spread over the ranks."""

from __future__ import annotations

import hashlib
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.results.fields import Fields
from ptsolve.results.header import Header
from ptsolve.results.result import Result
from ptsolve.run import output
from ptsolve.run.layout import Layout
from ptsolve.run.output import Datasets, Divided
from ptsolve.spaces.protocol import Space

FEW_POINTS = 2**14


class DistributedResult(Result):
    """What `solve` returns. All ranks must call its methods, with the same t or path.

    `share` is this rank's part of the space, and `others` are the datasets beside the state and the target.
    """

    def __init__(
        self, header: Header, share: Space, layout: Layout, state: Array, target: Array | None, others: Datasets
    ) -> None:
        target_rows = None if target is None else partial(layout.combine, X=target)
        super().__init__(header, Fields(header.model, partial(layout.combine, X=state), target_rows, {}))
        self._share, self._layout, self._state, self._target, self._others = share, layout, state, target, others

    def save(self, path: str | Path) -> None:
        """Write the result file. All ranks write a large one, if they all see its folder."""
        shape = self._layout.shape[0], *self._header.model.space.footprint().shape
        coefficients = {
            f"{name}/coefficients": Divided(shape, self._layout, array)
            for name, array in (("state", self._state), ("target", self._target))
            if array is not None
        }
        comm = self._layout.comm.Dup()
        try:
            output.write(Path(path), self._header, {**self._others, **coefficients}, comm)
        finally:
            comm.Free()

    def state(self, t: float, points: ArrayLike) -> Array:
        """As for any result; the ranks may ask for different points. For a few, no rank needs more than its share."""
        x, times, ranks = self._points(t, points), np.array([t], float), Ranks(self._layout.comm)
        own = hashlib.sha256(x.tobytes()).digest()
        digests, counts = zip(*ranks.gathered((own, len(x))), strict=True)
        distinct = dict(zip(digests, counts, strict=True))
        if not 0 < sum(distinct.values()) <= FEW_POINTS or not 0 <= t <= self._header.model.time.basis.knots[-1]:
            return super().state(t, x)
        asked = ranks.gathered(x if digests.index(own) == ranks.rank else x[:0])
        start = sum(map(len, asked[: digests.index(own)]))
        return self._histories(times, np.vstack(asked))[0, start : start + len(x)]

    def _histories(self, times: Array, points: Array) -> Array:
        """Each rank evaluates its own rows and columns, and only the values are summed."""
        H, (rows, _), ranks = self._share.evaluation(points), self._layout.own, Ranks(self._layout.comm)
        weights, columns = self._fields.in_time(times)[:, rows], np.unique(H.indices)
        values = ranks.sum(np.ascontiguousarray(weights @ self._state[:, columns] @ H[:, columns].T))
        is_inside = ranks.sum(np.diff(H.indptr).astype(float)) > 0
        return np.where(self._fields.covers(times)[:, None] & is_inside, values, np.nan)
