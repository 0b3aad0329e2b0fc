"""The diagonal of VᵀAV for V = modes[0] ⊗ modes[1] ⊗ …, from the terms of A on a grid or a slab of it.

The modes of a divided axis span all slabs. So a slab keeps A's band along that axis, and they meet the summed band.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.layers import from_lines, to_lines
from ptsolve.spaces.patch.forms import PairMatrix, mode_products
from ptsolve.spaces.patch.grid import SplineGrid


def local_products(grid: SplineGrid, modes: Sequence[Array | None]) -> PairMatrix:
    """To contract the terms with. The result must be `completed`."""
    return mode_products(grid.embedded(modes if grid.ranks.size == 1 else [None, *modes[1:]]))


def completed(grid: SplineGrid, modes: Sequence[Array | None], local: Array) -> Array:
    """The diagonal on this rank's unknowns. If the first axis has no modes, its band on this rank's strip of lines."""
    if grid.ranks.size == 1:
        return local
    p, width, rest = grid.degree, 2 * grid.degree + 1, local.shape[1:]
    band = grid.layer_halo.collect(local.reshape(grid.shape[0], -1).T)
    lines = to_lines(band.reshape(width, -1, grid.layers.count).swapaxes(1, 2), grid.layers)
    if (V := grid.whole.embedded(modes)[0]) is None:
        return lines.swapaxes(0, 1).reshape(grid.layers.total * width, lines.shape[2])
    padded = np.pad(V, [(p, p), (0, 0)])
    diagonal = np.sum([(V * padded[o : o + len(V)]).T @ line for o, line in enumerate(lines)], axis=0)
    return from_lines(diagonal[None], grid.free_layers, rest)[0]
