"""From the image at instant 0 to the coefficients of the initial state."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.layers import kronecker
from ptsolve.parallel.shares import Division
from ptsolve.problem.images import voxel_centres
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.splines import tensor

SWEEPS = 8


def filled(image: Array) -> Array:
    """Give each NaN voxel the nearest observed value, then smooth those voxels alone."""
    missing, image = np.isnan(image), image.astype(float)
    if not missing.any():
        return image
    from scipy import ndimage

    image = image[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    for _ in range(SWEEPS):
        np.copyto(image, ndimage.uniform_filter(image, 3, mode="nearest"), where=missing)
    return image


def filled_layers(image: Array, layers: slice) -> Array:
    """filled(image)[layers], from no more of the image than bears on them."""
    if layers == slice(0, len(image)) or not np.isnan(image[layers]).any():
        return filled(image[layers])
    from scipy import ndimage

    reach = 2
    while True:
        start, stop = max(0, layers.start - SWEEPS - reach), layers.stop + SWEEPS + reach
        missing = np.isnan(part := image[start:stop])
        smoothed = slice(max(0, layers.start - SWEEPS) - start, layers.stop + SWEEPS - start)
        if len(part) == len(image) or (
            not missing.all() and ndimage.distance_transform_edt(missing)[smoothed].max() <= reach
        ):
            return filled(part)[layers.start - start : layers.stop - start]
        reach *= 2


def fit_voxels(image: Array, grid: SplineGrid, y: Array) -> None:
    """Set the free coefficients of y to the least-squares fit at the voxel centres, given the others.

    `image` holds the layers of voxels in this rank's slab, and y its own coefficients.
    A faint penalty on curvature, and a fainter one on slope, settles what a grid finer than the
    voxels leaves open.
    """
    voxels = Division(grid.ranks, len(image))
    centres, solvers = voxel_centres((voxels.total, *image.shape[1:])), []
    for basis, points, part in zip(grid.whole.bases, centres, grid.whole.free, strict=True):
        gauss, weights = basis.gauss()
        rows = [basis.collocation(points).toarray()]
        if basis.size > len(points) * 0.8:
            for order, faintness in ((2, 1e-3), (1, 1e-6)):
                scale = faintness * np.sqrt(weights * len(points)) / len(points) ** order
                rows.append(scale[:, None] * basis.collocation(gauss, order).toarray())
        solvers.append(np.linalg.pinv(np.vstack(rows)[:, part])[:, : len(points)])
    local = grid.state_halo.spread(y.reshape(1, -1)).reshape(grid.shape)
    gap = image - tensor.collocation(grid.bases, [centres[0][voxels.own], *centres[1:]])(local)
    y[grid.own.free] += kronecker(solvers, grid.free_layers, voxels)(gap)
