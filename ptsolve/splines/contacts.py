"""Looking for patches that meet other than at an interface.

Just outside an outer side there must be nothing. Whatever is found there overlaps the side, touches it without
matching, or lies across a gap too narrow to be meant.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.basis import subdivide
from ptsolve.splines.inversion import locate
from ptsolve.splines.patch import Patch
from ptsolve.splines.sides import Side, describe, normals_on, points_on

PROBES = {1: 1, 2: 32, 3: 8}  # along each tangent of a side
TOUCHING, NARROW = 2, 100  # distances, in tolerances of the patch


def stray_contact(patches: Sequence[Patch], outer: Sequence[Side]) -> str | None:
    """The first overlap, T-junction, mismatch or narrow gap at the `outer` sides, in words."""
    if not outer or (len(patches) == 1 and _monotone(patches[0])):
        return None
    feet, steps = zip(*(_probes(patches[side.patch], side) for side in outer), strict=True)
    owner = np.repeat(np.arange(len(outer)), [len(x) for x in feet])
    x, step = np.concatenate(feet), np.concatenate(steps)
    probes, gap = np.concatenate([x + TOUCHING * step, x + NARROW * step]), None
    slack = 0.01 * min(patch.tolerance for patch in patches)  # well below the shortest step
    for index, patch in enumerate(patches):
        near, far = np.split(locate(patch, probes, slack / patch.diameter), 2)
        if (hit := ~np.isnan(near[:, 0])).any():
            hit &= owner == owner[hit][0]
            return _contact(patches, outer[owner[hit][0]], index, x[hit], near[hit])
        hits = np.bincount(owner[~np.isnan(far[:, 0])], minlength=len(outer))
        # The flanks of a sharp notch are close too, but only near its tip.
        for i in np.flatnonzero(2 * hits > np.bincount(owner, minlength=len(outer)))[:1]:
            place = describe(feet[i][len(feet[i]) // 2], patch.diameter)
            gap = gap or f"there is a narrow gap between {outer[i]} and patch {index}, near {place}"
    return gap


def _monotone(patch: Patch) -> bool:
    """Whether J(centre)ᵀJ is positive definite throughout, which makes the map one-to-one."""
    grid, d = [subdivide(basis.breaks, 12) for basis in patch.bases], patch.dimension
    derivatives = patch.on_grid(grid, 1)
    J = np.stack([derivatives[(k,)].reshape(d, -1).T for k in range(d)], axis=-1)
    centre = patch.at(np.full((1, d), 0.5), 1)
    products = np.array([centre[(k,)][:, 0] for k in range(d)]) @ J
    return bool((np.linalg.eigvalsh(products + products.transpose(0, 2, 1)) > 0).all())


def _probes(patch: Patch, side: Side) -> tuple[Array, Array]:
    """Points (n, d) inside a side, and outer normals (n, d) as long as the tolerance."""
    d = patch.dimension
    breaks = [subdivide(patch.bases[k].breaks, PROBES[d]) for k in side.tangents(d)]
    along = [(b[1:] + b[:-1]) / 2 for b in breaks]
    x, normals = points_on(patch, side, along).reshape(-1, d), normals_on(patch, side, along).reshape(-1, d)
    regular = normals.any(axis=1)
    return x[regular], patch.tolerance * normals[regular]


def _contact(patches: Sequence[Patch], side: Side, index: int, x: Array, parameters: Array) -> str:
    """Name the way in which the points x (n, d) of `side` meet the patch `index`, at `parameters` (n, d)."""
    own, patch = patches[side.patch], patches[index]
    others = [Side(index, s) for s in range(2 * patch.dimension) if Side(index, s) != side]
    distances = np.empty((len(others), len(x)))
    for row, other in zip(distances, others, strict=True):
        projected = np.where(np.arange(patch.dimension) == other.axis, float(other.end), parameters)
        row[:] = np.linalg.norm(patch.at(projected, 0)[()].T - x, axis=1)
    other, depths = others[distances.sum(axis=1).argmin()], distances.min(axis=0)
    place = describe(x[depths.argmax()], own.diameter)
    apart = np.linalg.norm(_corners(own, side)[:, None] - _corners(patch, other), axis=-1)
    if max(apart.min(axis=0).max(), apart.min(axis=1).max()) < NARROW * own.tolerance:
        return (
            f"{side} and {other} do not match near {place}: they have the same corners, "
            "but differ in shape or in parametrisation"
        )
    if depths.max() > 10 * TOUCHING * own.tolerance:
        return f"there is an overlap: {side} runs through patch {index} near {place}"
    return f"there is a T-junction: {side} touches {other} near {place}, but patches must share whole sides"


def _corners(patch: Patch, side: Side) -> Array:
    return points_on(patch, side, [np.array([0.0, 1.0])] * (patch.dimension - 1)).reshape(-1, patch.dimension)
