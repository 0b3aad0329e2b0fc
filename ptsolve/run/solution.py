"""A result whose coefficients are still spread over the ranks, and how it gets into a file."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.failure import together
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.results import hdf5
from ptsolve.results.fields import Fields
from ptsolve.results.header import Header
from ptsolve.results.result import Result
from ptsolve.spaces.forcing import Forcing
from ptsolve.spaces.samples import Products


class DistributedResult(Result):
    """What `solve` returns. All ranks must call its methods, with the same t or path."""

    def __init__(self, header: Header, rows: Rows, state: Array, target: Array | None) -> None:
        target_rows = None if target is None else partial(rows.combine, X=target)
        super().__init__(header, Fields(header.model, partial(rows.combine, X=state), target_rows, {}))
        self._rows, self._state, self._target = rows, state, target

    def save(self, path: str | Path) -> None:
        """Write the result file. Rank 0 writes, and holds one foreign row at a time."""
        comm = self._rows.comm.Dup()
        try:
            arrays = self._arrays(Rows(comm, self._rows.starts))
            with together(comm):
                try:
                    if comm.rank == 0:
                        hdf5.write(Path(path), self._header, arrays)
                finally:  # whatever happened to the file, the other ranks must get rid of their rows
                    for array in arrays.values():
                        for _ in array.rows if isinstance(array, hdf5.Streamed) else ():
                            pass
        finally:
            comm.Free()

    def _arrays(self, rows: Rows) -> dict[str, Array | hdf5.Streamed]:
        model = self._header.model
        shape = (rows.total, *model.space.footprint().shape)
        arrays: dict[str, Array | hdf5.Streamed] = {
            f"{name}/coefficients": hdf5.Streamed(shape, rows.stream(array.reshape(len(array), *shape[1:])))
            for name, array in (("state", self._state), ("target", self._target))
            if array is not None
        }
        stored = {name: drive for name, drive in model.space.drives().items() if drive.is_stored}
        if stored:
            control_rows = Rows.even(rows.comm, model.time.control_basis.size)
            with together(rows.comm):
                forcing = Forcing(stored, model.time, np.eye(control_rows.total)[control_rows.own])
            for name in stored:
                amplitudes, fields = _compressed(forcing.parts[name], control_rows)
                arrays |= {f"forcing/{name}/amplitudes": amplitudes, f"forcing/{name}/fields": fields}
        return arrays


def _compressed(products: Products, rows: Rows) -> tuple[Array, hdf5.Streamed]:
    """Distributed rows as amplitudes (rows, r) @ fields (r, …), with the least r that is exact to round-off.

    The amplitudes are the left singular vectors of a sketch: sums of the columns with random weights.
    """
    fields, ranks = flat_rows(products.fields), Ranks(rows.comm)
    random, buckets = np.random.default_rng(0), 4 * rows.total
    weights, bucket = random.standard_normal(fields.shape[1]), random.permutation(fields.shape[1]) % buckets
    sketched = np.array([np.bincount(bucket, weights * field, buckets) for field in fields]).reshape(-1, buckets)
    sketch = np.zeros((rows.total, buckets))
    sketch[rows.own] = Products(products.amplitudes, sketched)[:]
    U, s, _ = np.linalg.svd(ranks.sum(sketch), full_matrices=False)
    amplitudes = rows.comm.bcast(U[:, : max(1, np.count_nonzero(s > 1e-13 * s[0]))])

    def combined() -> Iterator[Array]:
        for column in amplitudes.T:
            yield ranks.sum(products.combined(column[None, rows.own])[:][0])

    return amplitudes, hdf5.Streamed((amplitudes.shape[1], *products.fields.shape[1:]), combined())
