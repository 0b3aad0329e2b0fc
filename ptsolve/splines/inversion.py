"""From physical points back to parameters."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.basis import subdivide
from ptsolve.splines.patch import Patch

TOLERANCE = 1e-8
SEEDS = {1: 256, 2: 64, 3: 24}


def locate(patch: Patch, points: Array, tolerance: float = TOLERANCE) -> Array:
    """The parameters (n, d) of points (n, d); NaN for those outside by more than `tolerance` times its size."""
    parameters = np.full(points.shape, np.nan)
    corners, slack = patch.control_points.reshape(-1, patch.dimension), tolerance * patch.diameter
    # The domain lies in the convex hull of the control points.
    near = ((points >= corners.min(axis=0) - slack) & (points <= corners.max(axis=0) + slack)).all(axis=1)
    if not near.any():
        return parameters
    if patch.edges is None:
        parameters[near] = _search(patch, points[near], tolerance)
    else:
        found = np.linalg.solve(patch.edges, (points[near] - corners[0]).T).T
        found[(np.abs(found - 0.5) > 0.5 + tolerance).any(axis=1)] = np.nan
        parameters[near] = np.clip(found, 0, 1)
    return parameters


def _search(patch: Patch, points: Array, tolerance: float) -> Array:
    """Newton's method from the nearest cell centres; the very nearest may lie across a gap in the domain."""
    from scipy.spatial import KDTree

    breaks = [subdivide(basis.breaks, SEEDS[patch.dimension]) for basis in patch.bases]
    centres = [(b[1:] + b[:-1]) / 2 for b in breaks]
    seeds = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, patch.dimension)
    tree = KDTree(patch.on_grid(centres, 0)[()].reshape(patch.dimension, -1).T)
    # A point in the patch is within half a cell of a centre; a whole one leaves room for curved cells.
    corners = patch.on_grid(breaks, 0)[()]
    cell = sum(np.linalg.norm(np.diff(corners, axis=k + 1), axis=0).max() for k in range(patch.dimension))
    distance = tree.query(points, distance_upper_bound=cell + tolerance * patch.diameter)[0]
    parameters, missing = np.full(points.shape, np.nan), np.flatnonzero(np.isfinite(distance))
    for nearness in (1, 3, 8, 24):
        if len(missing):
            nearest = tree.query(points[missing], k=[nearness])[1][:, 0]
            parameters[missing] = _newton(patch, points[missing], seeds[nearest], tolerance)
            missing = missing[np.isnan(parameters[missing, 0])]
    return parameters


def _newton(patch: Patch, points: Array, parameters: Array, tolerance: float) -> Array:
    d, active = patch.dimension, np.arange(len(points))
    distance = np.full(len(points), np.inf)
    for _ in range(60):
        derivatives = patch.at(parameters[active], 1)
        gap = (points[active] - derivatives[()].T) / patch.diameter
        distance[active] = np.linalg.norm(gap, axis=1)
        Jt = np.stack([derivatives[(k,)].T for k in range(d)], axis=1) / patch.diameter
        normal = Jt @ Jt.transpose(0, 2, 1) + 1e-15 * np.eye(d)  # damped, for singular corners
        step = np.linalg.solve(normal, Jt @ gap[:, :, None])[:, :, 0]
        moved = np.clip(parameters[active] + np.clip(step, -0.1, 0.1), 0, 1)
        going = (np.abs(moved - parameters[active]).max(axis=1) > 1e-12) & (distance[active] > 1e-14)
        active = active[going]
        parameters[active] = moved[going]
        if not len(active):
            break
    return np.where(distance[:, None] <= tolerance, parameters, np.nan)
