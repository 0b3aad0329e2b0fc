"""Conjugate gradients for several right-hand sides in step, without PETSc."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ptsolve.arrays import Array

Map = Callable[[Array], Array]


def conjugate_gradients(
    product: Map, precondition: Map, loads: Array, tolerance: float, most: int, summed: Map = np.asarray
) -> tuple[Array, int]:
    """The solutions for `loads` (unknowns, columns), and the steps taken; `most` means no convergence.

    If ranks divide the unknowns, `summed` adds up their arrays.
    """

    def dots(a: Array, b: Array) -> Array:
        return summed(np.einsum("ic,ic->c", a, b))

    size = summed(np.abs(loads).max(axis=0, initial=0)) + 1e-300
    x, r = np.zeros_like(loads), loads / size
    direction = precondition(r)
    rho = start = dots(r, direction)
    for step in range(most):
        if (rho <= tolerance**2 * start).all():
            return x * size, step
        image = product(direction)
        length = rho / (dots(direction, image) + 1e-300)
        x += length * direction
        r -= length * image
        z, previous = precondition(r), rho
        rho = dots(r, z)
        direction *= rho / (previous + 1e-300)
        direction += z
    return x * size, most
