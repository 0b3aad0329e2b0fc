"""The diagonal of VᵀAV for V = modes[0] ⊗ modes[1] ⊗ …, from the terms of A on a grid or a slab of it.

The modes of a divided axis span all slabs. So a slab keeps A's band along that axis, and they meet the summed band.
In 2D it keeps both bands, as the other axis's modes at the Gauss points would be several times the size of space.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array, summed_into_first
from ptsolve.parallel.layers import from_lines, to_lines
from ptsolve.spaces.patch.forms import PairMatrix, mode_products
from ptsolve.spaces.patch.grid import SplineGrid


def local_products(grid: SplineGrid, modes: Sequence[Array | None]) -> PairMatrix:
    """To contract the terms with. The result must be `completed`."""
    bands = 0 if grid.ranks.size == 1 else 2 if grid.dimension == 2 else 1
    return mode_products(grid.embedded([None if k < bands else V for k, V in enumerate(modes)]))


def completed(grid: SplineGrid, modes: Sequence[Array | None], local: Array) -> Array:
    """The diagonal on this rank's unknowns. If the first axis has no modes, its band on this rank's strip of lines."""
    if grid.ranks.size == 1:
        return local
    width, (first, second, *_) = 2 * grid.degree + 1, grid.whole.embedded(modes)
    if grid.dimension == 2 and second is not None:
        local = _in_modes(local.reshape(len(local), -1, width).T, second).T
    band = grid.layer_halo.collect(local.reshape(grid.shape[0], -1).T)
    lines = to_lines(band.reshape(width, -1, grid.layers.count).swapaxes(1, 2), grid.layers)
    if first is None:
        return lines.swapaxes(0, 1).reshape(grid.layers.total * width, lines.shape[2])
    return from_lines(_in_modes(lines, first)[None], grid.free_layers, local.shape[1:])[0]


def _in_modes(bands: Array, V: Array) -> Array:
    """The diagonals (modes, k) of VᵀAV for k matrices A, given by their bands (offsets, rows, k)."""
    padded = np.pad(V, [(len(bands) // 2,) * 2, (0, 0)])
    terms = ((V * padded[o : o + len(V)]).T @ np.ascontiguousarray(band) for o, band in enumerate(bands))
    return summed_into_first(terms)
