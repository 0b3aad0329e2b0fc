"""The built-in domains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.patch import Patch


def parallelepiped(origin: Array, edges: Array) -> Patch:
    """The image of the unit cube under ξ ↦ origin + edges @ ξ."""
    d = len(origin)
    corners = np.moveaxis(np.indices((2,) * d), 0, -1)
    return Patch([[0, 0, 1, 1]] * d, origin + corners @ edges.T)


def box(size: Sequence[float]) -> Patch:
    return parallelepiped(np.zeros(len(size)), np.diag(size))


def quarter_annulus() -> Patch:
    """The paper's B-spline approximation of the quarter annulus with radii 1 and 2; radial direction first."""
    c = np.sqrt(2) - 0.5
    arc = np.array([[1, 0], [c, c], [0, 1]])
    return Patch([[0, 0, 1, 1], [0, 0, 0, 1, 1, 1]], [arc, 2 * arc])
