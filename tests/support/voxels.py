"""Masks for tests, and a dense solve on them that shares no code with the solver."""

from itertools import product

import numpy as np

from support.dense import basis, gauss

VISITS = [0, 4.4, 23.9, 47.9, 69.9]


def centres(shape, size):
    """Shape (d, *shape)."""
    return (np.indices(shape) + 0.5) * np.reshape(np.divide(size, shape), (-1, *[1] * len(shape)))


def on_mask(mask, size, boundary, **more):
    """Tables for a mask. `equation__kappa=1` stands for equation.kappa."""
    tables = {"geometry": {"kind": "mask", "mask": mask, "size": size}, "boundary": boundary, "objective": {"alpha": 1}}
    for key, value in more.items():
        table, word = key.split("__")
        tables.setdefault(table, {})[word] = value
    return tables


def study(n, missing=None):
    """Noisy scans of a ball of n³ unit voxels with a cleft. A quarter is `missing`: "scattered", or in "blocks"."""
    random, x = np.random.default_rng(0), centres((n,) * 3, [1] * 3) - 0.5
    mask = ((x**2).sum(axis=0) < 0.24) & ~((np.abs(x[0] - 0.5 / n) < 0.5 / n) & (x[1] > 0))
    images = np.array([t * np.exp(-t / 12) * (1 + np.sin(7 * x[0]) * np.cos(5 * x[1])) for t in VISITS])
    images += 0.2 * random.standard_normal(images.shape)
    for k in range(1, 5) if missing else ():
        block = (x[k % 3] * (-1) ** k > 0) & (x[(k + 1) % 3] > 0)
        images[k][block if missing == "blocks" else random.random(mask.shape) < 0.25] = np.nan
    return on_mask(
        mask,
        [n] * 3,
        {"value": "images"},
        equation__kappa=0.36,
        equation__reaction=0.015,
        equation__initial="image",
        observation__images=images,
        observation__instants=VISITS,
    )


def laplacian(mask, steps, kappa):
    """−∇·κ∇ behind walls, voxel by voxel; and each voxel's open faces as their axes."""
    voxels = {voxel: number for number, voxel in enumerate(zip(*np.nonzero(mask), strict=True))}
    A, faces = np.zeros((len(voxels),) * 2), [[] for _ in voxels]
    for (voxel, i), axis, sign in product(voxels.items(), range(mask.ndim), (-1, 1)):
        other = tuple(np.add(voxel, sign * np.eye(mask.ndim, dtype=int)[axis]))
        if other in voxels:
            weight = 2 / (1 / kappa[voxel] + 1 / kappa[other]) / steps[axis] ** 2
            A[i, i] += weight
            A[i, voxels[other]] -= weight
        else:
            faces[i].append(axis)
    return A, faces


def least_squares(A, forcing, start, knots, instants, images, alpha, tau=0.0):
    """Minimise Σ‖y(t_i) − image_i‖² + α‖y′ + Ay − forcing‖², for quadratic splines; gives y as a function of t.

    Without a `start`, twice its energy joins the control's norm. The forcing is constant in time.
    """
    n, (t, w), ends = len(A), gauss(np.unique(knots), 2), knots[[0, -1]]

    def rows(times, weights, order):
        L = np.kron(basis(knots, 2, times, order + 1), np.eye(n)) + np.kron(basis(knots, 2, times, order), A)
        return np.repeat(np.sqrt(alpha * weights), n)[:, None] * np.c_[L, np.tile(forcing * (order == 0), len(times))]

    seen = ~np.isnan(images.ravel())
    misfit = np.c_[np.kron(basis(knots, 2, np.array(instants, float)), np.eye(n)), images.ravel()][seen]
    system = np.vstack([misfit, rows(t, w, 0), rows(t, tau**2 * w, 1), rows(ends, np.full(2, tau), 0)])
    matrix, b = system[:, :-1], system[:, -1]
    if start is None:
        normal = matrix.T @ matrix
        normal[:n, :n] += 2 * alpha * A
        y = np.linalg.solve(normal, matrix.T @ b + np.pad(2 * alpha * forcing, (0, len(normal) - n)))
    else:
        y = np.r_[start, np.linalg.lstsq(matrix[:, n:], b - matrix[:, :n] @ start, rcond=None)[0]]
    return lambda t: basis(knots, 2, np.array([t]))[0] @ y.reshape(-1, n)
