"""How often the first time step must be halved for the layer that rough initial data leave at t = 0.

A mode that decays like exp(−λt) is followed only by steps shorter than 1/λ. The λ that matters is the Rayleigh quotient
‖Ay‖²/(y, Ay) of the initial state, which differences along the lines of the grid estimate.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem.boundary import Boundary, covered_sides
from ptsolve.problem.coefficients import Coefficient, sampled
from ptsolve.problem.tensors import Tensor
from ptsolve.splines.basis import subdivide
from ptsolve.splines.domain import Domain
from ptsolve.splines.sides import Side

SAMPLES = {1: 4096, 2: 256, 3: 32}  # along each direction, at most
SAFETY = 4.0  # splines hold faster modes than differences see
MOST_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class InitialLayer:
    """`initial` is a formula, or an image that fills the one patch."""

    domain: Domain
    initial: Formula | Array
    boundary: Boundary
    kappa: Coefficient
    tensor: Tensor | None

    def halvings(self, elements: Sequence[int], step: float) -> int:
        counts = [min(n, SAMPLES[len(elements)]) for n in elements]
        rate = self._rate(counts)
        if counts != list(elements):  # the rate of a jump goes on growing under refinement, that of smooth data not
            growth = np.clip(rate / (self._rate([-(-n // 2) for n in counts]) or np.inf), 1, 4)
            rate *= growth ** log2(max(elements) / max(counts))
        return min(MOST_HALVINGS, ceil(log2(max(1.0, SAFETY * rate * step))))

    def _rate(self, counts: Sequence[int]) -> float:
        parts = covered_sides(self.boundary, self.domain)
        conditions = {side: self.boundary[name] for name, sides in parts.items() for side in sides}
        values = {side: c.value for side, c in conditions.items() if c.kind == "dirichlet" and c.value != "images"}
        terms = [term for index in range(len(self.domain.patches)) for term in self._terms(index, counts, values)]
        squared, energy = np.sum(terms, axis=0)
        return float(squared / energy) if energy else 0.0

    def _terms(
        self, index: int, counts: Sequence[int], values: Mapping[Side, Formula]
    ) -> Iterator[tuple[float, float]]:
        """‖Ay‖² and (y, Ay) along each direction of a patch, from the elements' centres and its Dirichlet sides."""
        patch = self.domain.patches[index]
        breaks = [subdivide(basis.breaks, n) for basis, n in zip(patch.bases, counts, strict=True)]
        centres = [(b[1:] + b[:-1]) / 2 for b in breaks]
        points = patch.on_grid(centres, 0)[()]
        inside, kappa = self._initial(centres, points), self._diffusivity(index, tuple(points))
        for k in range(patch.dimension):
            xs, ys = [points], [inside]
            for side in filter(values.__contains__, (Side(index, 2 * k), Side(index, 2 * k + 1))):
                face = patch.on_grid(side.grid(centres[:k] + centres[k + 1 :]), 0)[()]
                xs.insert(side.end * len(xs), face)
                ys.insert(side.end * len(ys), np.broadcast_to(values[side](0.0, tuple(face)), face.shape[1:]))
            x, y = np.moveaxis(np.concatenate(xs, k + 1), k + 1, 1), np.moveaxis(np.concatenate(ys, k), k, 0)
            h, rise = np.linalg.norm(np.diff(x, axis=1), axis=0) + 1e-9 * patch.diameter, np.diff(y, axis=0)
            slope = np.where(np.abs(rise) > 1e-9 * np.abs(y[1:]), rise, 0 * rise) / h
            squared = np.nansum(np.diff(slope, axis=0) ** 2 * 2 / (h[1:] + h[:-1]))
            yield kappa**2 * squared, kappa * np.nansum(slope**2 * h)

    def _initial(self, centres: Sequence[Array], points: Array) -> Array:
        if isinstance(self.initial, Formula):
            return np.broadcast_to(self.initial(0.0, tuple(points)), points.shape[1:])
        nearest = [(xi * n).astype(int) for xi, n in zip(centres, self.initial.shape, strict=True)]
        return self.initial[np.ix_(*nearest)].astype(float)

    def _diffusivity(self, index: int, points: tuple[Array, ...]) -> float:
        """The patch's mean."""
        regions = self.domain.subdomains
        region = next(k for k, patches in enumerate(regions.values()) if index in patches)
        kappa = sampled(self.kappa, list(regions), region, points, is_positive=True)
        scale = np.diagonal(self.tensor(points), axis1=-2, axis2=-1).mean(axis=-1) if self.tensor else 1.0
        return float(np.mean(kappa * scale))
