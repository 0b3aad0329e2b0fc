"""The datasets of a result that are of the size of space, each divided among the ranks. All of this is collective."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, cast

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.shares import Division
from ptsolve.results.header import Voxels
from ptsolve.run.job import DiscreteProblem
from ptsolve.run.layout import Layout
from ptsolve.run.output import Datasets, Divided
from ptsolve.spaces.model import Model
from ptsolve.spaces.samples import Products

if TYPE_CHECKING:  # a run loads only its own kind of space
    from ptsolve.spaces.voxels.space import VoxelSpace
    from ptsolve.spaces.weak.space import WeakSpace


def beside_the_state(d: DiscreteProblem, voxels: Voxels | None, layout: Layout) -> Datasets:
    """`layout` is that of the state."""
    space, datasets = d.model.space, dict[str, Array | Divided]()
    if d.problem.form == "voxels":
        arrays = cast("VoxelSpace", space).per_voxel()
        datasets |= {name: _per_voxel(array, d.model, layout) for name, array in arrays.items()}
    if d.problem.form == "weak":
        runs = cast("WeakSpace", space).stored_stiffness()
        datasets |= {name: _in_runs(run, d.model.grid, layout) for name, run in runs.items()}
    if voxels and d.problem.images:
        datasets["images/preview"] = _preview(d, d.problem.images.values, voxels.stride, layout)
    for name, drive in space.drives().items():
        if drive.is_stored:
            amplitudes, fields = _compressed(d.equation.forcing.parts[name], d.equation.control_rows, d.model.grid)
            datasets[f"forcing/{name}/amplitudes"] = amplitudes
            datasets[f"forcing/{name}/fields"] = _in_slabs(fields, amplitudes.shape[1], d.model.grid, layout)
    return datasets


def _per_voxel(array: Array, model: Model, layout: Layout) -> Array | Divided:
    """`array` has an entry for each of this rank's voxels and ghosts, or one for all."""
    entries = model.grid.space.gathered(array.tolist() if len(array) == 1 else None)
    if entries[0] is not None and all(entry == entries[0] for entry in entries):
        return array
    size, rest, width = model.space.size, array.shape[1:], prod(array.shape[1:])
    runs = [[slice(run.start * width, run.stop * width) for run in own] for own in layout.runs]
    values = flat_rows(np.broadcast_to(array[:size], (size, *rest))[None][: int(model.grid.time.rank == 0)])
    return Divided((model.whole.size, *rest), Layout.on_first(layout.comm, 1, runs), values)


def _in_runs(run: Array, grid: RankGrid, layout: Layout) -> Divided:
    """A vector, of which the ranks in space hold one run each."""
    division = Division(grid.space, len(run))
    runs = grid.space.gathered((division.own,))
    return Divided((division.total,), Layout.on_first(layout.comm, 1, runs), run[None][: int(grid.time.rank == 0)])


def _preview(d: DiscreteProblem, images: Array, stride: int, layout: Layout) -> Divided:
    """As in `Voxels`. The ranks in time divide the instants."""
    model = d.model
    instants, ranks = Rows.even(model.grid.time.communicator(), len(images)), model.grid.space
    if d.problem.form == "voxels":
        values = cast("VoxelSpace", model.space).grid.gathered(images[instants.own])
        return Divided((len(images), model.whole.size), Layout(layout.comm, instants.starts, layout.runs), values)
    kept = images[(slice(None), *[slice(None, None, stride)] * (images.ndim - 1))]
    slab = slice(*(kept.shape[1] * rank // ranks.size for rank in (ranks.rank, ranks.rank + 1)))
    values = flat_rows(kept[instants.own, slab])
    runs = ranks.gathered((Division(ranks, values.shape[1]).own,))
    return Divided(kept.shape, Layout(layout.comm, instants.starts, runs), values)


def _in_slabs(fields: Array, count: int, grid: RankGrid, layout: Layout) -> Divided:
    """The first ranks in time hold `count` fields, which they divide along their first axis."""
    (first, *rest), values = fields.shape[1:], flat_rows(fields)
    runs = grid.space.gathered((Division(grid.space, values.shape[1]).own,))
    return Divided((count, sum(grid.space.gathered(first)), *rest), Layout.on_first(layout.comm, count, runs), values)


def _compressed(products: Products, rows: Rows, grid: RankGrid) -> tuple[Array, Array]:
    """amplitudes (control rows, r) and fields (r, …), with the least r that is exact to round-off.

    The amplitudes are the left singular vectors of a sketch: sums of the columns with random weights.
    Only the first ranks in time keep the fields.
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
    return amplitudes, kept.reshape(len(kept), *products.fields.shape[1:])
