"""A result whose coefficients are still spread over the ranks, and how it gets into a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.failure import together
from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.shares import Division
from ptsolve.results import hdf5
from ptsolve.results.fields import Fields
from ptsolve.results.header import Header
from ptsolve.results.result import Result
from ptsolve.run.layout import Layout
from ptsolve.solvers.equation import StateEquation
from ptsolve.spaces.samples import Products


@dataclass(frozen=True, eq=False)
class StoredDrive:
    """amplitudes (control rows, r) @ fields (r, *shape). The first ranks in time hold shares of the fields."""

    amplitudes: Array
    fields: Array
    shape: tuple[int, ...]
    runs: list[tuple[slice]]

    def layout(self, comm: MPI.Intracomm) -> Layout:
        starts = np.full(comm.size // len(self.runs) + 1, self.amplitudes.shape[1])
        starts[0] = 0
        return Layout(comm, starts, self.runs)


class DistributedResult(Result):
    """What `solve` returns. All ranks must call its methods, with the same t or path."""

    def __init__(
        self, header: Header, layout: Layout, state: Array, target: Array | None, forcing: Mapping[str, StoredDrive]
    ) -> None:
        target_rows = None if target is None else partial(layout.combine, X=target)
        super().__init__(header, Fields(header.model, partial(layout.combine, X=state), target_rows, {}))
        self._layout, self._state, self._target, self._forcing = layout, state, target, forcing

    def save(self, path: str | Path) -> None:
        """Write the result file. Rank 0 writes, and holds one foreign row at a time."""
        comm = self._layout.comm.Dup()
        try:
            arrays = self._arrays(comm)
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

    def _arrays(self, comm: MPI.Intracomm) -> dict[str, Array | hdf5.Streamed]:
        def streamed(layout: Layout, X: Array, shape: tuple[int, ...]) -> hdf5.Streamed:
            return hdf5.Streamed((layout.shape[0], *shape), (row.reshape(shape) for row in layout.stream(X)))

        layout, shape = replace(self._layout, comm=comm), self._header.model.space.footprint().shape
        arrays: dict[str, Array | hdf5.Streamed] = {
            f"{name}/coefficients": streamed(layout, array, shape)
            for name, array in (("state", self._state), ("target", self._target))
            if array is not None
        }
        for name, drive in self._forcing.items():
            arrays[f"forcing/{name}/amplitudes"] = drive.amplitudes
            arrays[f"forcing/{name}/fields"] = streamed(drive.layout(comm), drive.fields, drive.shape)
        return arrays


def stored_forcing(equation: StateEquation) -> dict[str, StoredDrive]:
    """The drives that the problem's tables do not describe. Collective."""
    stored = [name for name, drive in equation.space.drives().items() if drive.is_stored]
    return {
        name: _compressed(equation.forcing.parts[name], equation.control_rows, equation.model.grid) for name in stored
    }


def _compressed(products: Products, rows: Rows, grid: RankGrid) -> StoredDrive:
    """With the least r that is exact to round-off.

    The amplitudes are the left singular vectors of a sketch: sums of the columns with random weights.
    """
    fields = flat_rows(products.fields)
    random, buckets = np.random.default_rng(grid.space.rank), 4 * rows.total
    weights, bucket = random.standard_normal(fields.shape[1]), random.permutation(fields.shape[1]) % buckets
    sketched = np.array([np.bincount(bucket, weights * field, buckets) for field in fields]).reshape(-1, buckets)
    sketch = np.zeros((rows.total, buckets))
    sketch[rows.own] = Products(products.amplitudes, sketched)[:]
    U, s, _ = np.linalg.svd(grid.everyone.sum(sketch), full_matrices=False)
    amplitudes = grid.everyone.by_first(lambda: U[:, : max(1, np.count_nonzero(s > 1e-13 * s[0]))])
    kept = np.empty((amplitudes.shape[1] * (grid.time.rank == 0), fields.shape[1]))
    for r, column in enumerate(amplitudes.T):
        kept[r : r + 1] = grid.time.sum(flat_rows(products.combined(column[None, rows.own])[:]))
    first, *rest = products.fields.shape[1:]
    runs = grid.space.gathered((Division(grid.space, fields.shape[1]).own,))
    return StoredDrive(amplitudes, kept, (sum(grid.space.gathered(first)), *rest), runs)
