"""From the image at instant 0 to the coefficients of the initial state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.problem.images import voxel_centres
from ptsolve.splines import tensor
from ptsolve.splines.kronecker import Kronecker
from ptsolve.splines.tensor import Bases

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


def fit_voxels(image: Array, bases: Bases, free: Sequence[slice], y: Array) -> None:
    """Set the `free` coefficients of y to the least-squares fit at the voxel centres, given the others.

    A faint penalty on curvature, and a fainter one on slope, settles what a grid finer than the
    voxels leaves open.
    """
    centres, solvers = voxel_centres(image.shape), []
    for basis, points, part in zip(bases, centres, free, strict=True):
        gauss, weights = basis.gauss()
        rows = [basis.collocation(points).toarray()]
        if basis.size > len(points) * 0.8:
            for order, faintness in ((2, 1e-3), (1, 1e-6)):
                scale = faintness * np.sqrt(weights * len(points)) / len(points) ** order
                rows.append(scale[:, None] * basis.collocation(gauss, order).toarray())
        solvers.append(np.linalg.pinv(np.vstack(rows)[:, part])[:, : len(points)])
    y[tuple(free)] += Kronecker(solvers)(image - tensor.collocation(bases, centres)(y))
