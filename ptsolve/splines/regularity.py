"""Checks that a patch maps the unit cube one-to-one onto its domain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.splines.basis import subdivide
from ptsolve.splines.patch import Patch, cofactors

SAMPLES = {1: 4096, 2: 192, 3: 40}
VANISHING = 1e-9


def describe_kink(patch: Patch) -> str | None:
    """The first C⁰ knot, in words."""
    if not patch.kinks:
        return None
    axis, knot = patch.kinks[0]
    p = patch.bases[axis].degree
    return f"the patch has a C⁰ knot (C0: multiplicity {p} at degree {p}) at {knot:g} in direction {axis + 1}"


def singularities(patch: Patch, collapsed: Sequence[tuple[slice, ...]] = ()) -> list[str]:
    """Refuse a folded patch, and return a warning if det J vanishes outside the `collapsed` parts of a grid."""
    if patch.box_lengths is not None:
        return []
    grid = [subdivide(basis.breaks, SAMPLES[patch.dimension]) for basis in patch.bases]
    if np.prod([len(points) for points in grid]) > 2**21:
        raise InputError("the patch has more than the limit of 2,097,152 knot spans")
    det = cofactors(patch.on_grid(grid, 1))[0]
    suspect = np.ones(det.shape, bool)
    for part in collapsed:
        suspect[part] = False
    require_one_sign(patch, grid, det * suspect, VANISHING)
    singular = np.argwhere(suspect & (np.abs(det) <= VANISHING * np.abs(det).max()))
    if not len(singular):
        return []
    places = "; ".join(_place(patch, grid, index) for index in singular[:4])
    corners = all(i in (0, n - 1) for index in singular for i, n in zip(index, det.shape, strict=True))
    return [
        f"det J vanishes at {'the corners ' if corners else ''}{places}{'; …' if len(singular) > 4 else ''}. "
        "The map is singular there, so expect slower convergence under refinement"
    ]


def require_one_sign(patch: Patch, grid: Sequence[Array], det: Array, tolerance: float) -> None:
    """Accept either handedness, but not both. With a negative `tolerance`, zeros are refused too."""
    if not np.isfinite(det).all() or np.abs(det).max() <= 1e-14 * patch.diameter**patch.dimension:
        raise InputError("the patch is degenerate: det J vanishes everywhere")
    signed = det * (1 if det.sum() > 0 else -1) / np.abs(det).max()
    if signed.min() < -tolerance:
        place = _place(patch, grid, np.array(np.unravel_index(signed.argmin(), det.shape)))
        raise InputError(f"the patch is folded: det J changes sign or vanishes near {place}")


def _place(patch: Patch, grid: Sequence[Array], index: Array) -> str:
    parameters = np.array([points[i] for points, i in zip(grid, index, strict=True)])
    point = np.round(patch.at(parameters[None], 0)[()][:, 0] / patch.diameter, 12) * patch.diameter + 0.0
    return "({}) = map({})".format(*(", ".join(f"{v:.4g}" for v in row) for row in (point, parameters)))
