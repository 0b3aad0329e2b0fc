"""The energy of a state, which is the prior on an unknown start."""

from __future__ import annotations

from functools import partial

import numpy as np

from ptsolve.arrays import Array
from ptsolve.spaces.weak.material import Material
from ptsolve.spaces.weak.products import Whole
from ptsolve.splines.mesh import Mesh


class Energy:
    """∫ κD∇y·∇y + c·(y − b)², plus ∫ loss·(y − ambient)² where the boundary exchanges with its value at t = 0.

    In z = y − b that is zᵀKz − 2zᵀℓ + constant, since the B-splines sum to one.
    """

    def __init__(self, mesh: Mesh, material: Material, K: Whole) -> None:
        self._K, self._background = K, material.equation.background or 0.0
        self._load, self._constant = np.zeros(mesh.size), 0.0
        for part in material.losing:
            rule = mesh.surface(part.sides)
            loss, supply = (rule.sample(partial(factor, part)) for factor in (material.loss, material.supply))
            excess = supply / loss * part.condition.value(0.0, rule.coordinates) - self._background
            self._load += rule.loads((loss * excess)[None])[0]
            self._constant += rule.weights @ (loss * excess**2)

    def __call__(self, state: Array) -> tuple[float, Array]:
        """The energy, and half its gradient."""
        z = state - self._background
        gradient = self._K(z[None])[0] - self._load
        return max(0.0, z @ (gradient - self._load) + self._constant), gradient
