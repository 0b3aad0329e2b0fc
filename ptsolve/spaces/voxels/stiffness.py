"""−∇·κD∇ on the voxels, per unit volume and behind walls, from an energy that keeps it symmetric and positive."""

from __future__ import annotations

from itertools import product

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.spaces.voxels.grid import OUTSIDE, VoxelGrid


def stiffness(grid: VoxelGrid, conductivity: Array, diagonal: Array) -> sp.csr_array:
    """The matrix among the voxels and ghosts, plus a `diagonal`. The rows of the ghosts are incomplete."""
    neighbours = grid.neighbours
    G = np.broadcast_to(conductivity, (neighbours.shape[1], *conductivity.shape[1:]))
    if G.ndim == 2:
        return _by_faces(neighbours, G, diagonal)
    return sp.csr_array(_by_corners(neighbours, G) + sp.diags(np.broadcast_to(diagonal, len(G))))


def _steepening(neighbours: Array, G: Array, voxels: slice = slice(None)) -> Array:
    """The slope in a voxel's half next to a face, per difference across it, if the flux is continuous there."""
    own, other = G[voxels], G[neighbours]
    return np.where(neighbours == OUTSIDE, 0.0, 2 * other / (own + other))


def _by_faces(neighbours: Array, G: Array, diagonal: Array) -> sp.csr_array:
    """For diagonal G (n, d): each face conducts with the harmonic mean of its two voxels."""
    n, d = G.shape
    starts = _row_starts(1 + np.count_nonzero(neighbours != OUTSIDE, axis=0))
    entries, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    for part in batches(n, 2 * d + 1):
        values, places = (np.empty((part.stop - part.start, 2 * d + 1), kind) for kind in (float, np.int32))
        total = np.broadcast_to(diagonal, n)[part].copy()
        for axis, end in product(range(d), (0, 1)):
            across, place = neighbours[2 * axis + end, part], 2 * d - axis if end else axis
            conductance = G[part, axis] * _steepening(across, G[:, axis], part)
            values[:, place], places[:, place] = -conductance, across
            total += conductance
        values[:, d], places[:, d] = total, np.arange(part.start, part.stop)
        is_kept, run = places != OUTSIDE, slice(starts[part.start], starts[part.stop])
        entries[run], columns[run] = values[is_kept], places[is_kept]
    return sp.csr_array((entries, columns, starts), (n, n))


def _row_starts(lengths: Array) -> Array:
    starts = np.zeros(len(lengths) + 1, np.int32 if lengths.sum() < 2**31 else np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def _by_corners(neighbours: Array, G: Array) -> sp.csr_array:
    """For G (n, d, d): the mean of gᵀGg over a voxel's 2^d one-sided gradients g. It includes `_by_faces`."""
    slopes = [
        _slope(neighbours, direction, G[:, direction // 2, direction // 2]) for direction in range(len(neighbours))
    ]
    weights: dict[tuple[int, int], Array] = {}
    for corner in product(*np.arange(len(neighbours)).reshape(-1, 2).tolist()):
        H = _behind_walls(G, neighbours[list(corner)] == OUTSIDE)
        for k, j in zip(*np.triu_indices(len(corner)), strict=True):
            pair = corner[k], corner[j]
            weights[pair] = weights.get(pair, 0.0) + H[:, k, j] / 2 ** (len(corner) + (k == j))
    half = sum(
        sp.csr_array(slope.T) @ sum(slopes[b] * weight[:, None] for (a, b), weight in weights.items() if a == first)
        for first, slope in enumerate(slopes)
    )
    return sp.csr_array(half) + sp.csr_array(half).T


def _slope(neighbours: Array, direction: int, own: Array) -> sp.csr_array:
    across = neighbours[direction]
    factor = (2 * (direction % 2) - 1) * _steepening(across, own)
    columns = np.column_stack([np.arange(len(own), dtype=np.int32), across])
    is_kept, starts = columns != OUTSIDE, _row_starts(1 + (across != OUTSIDE))
    return sp.csr_array((np.column_stack([-factor, factor])[is_kept], columns[is_kept], starts), (len(own),) * 2)


def _behind_walls(G: Array, is_wall: Array) -> Array:
    """Towards a wall (d, n), the slope is whatever makes the flux vanish. That leaves a Schur complement of G."""
    H = G.copy()
    for axis, voxels in enumerate(map(np.flatnonzero, is_wall)):
        column = H[voxels, axis]
        H[voxels] -= column[:, :, None] * column[:, None, :] / column[:, axis, None, None]
    return H
