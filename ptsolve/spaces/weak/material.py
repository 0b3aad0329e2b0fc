"""κ, D and c as functions on the patches, and the conditions on the boundary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem import tables
from ptsolve.problem.boundary import covered_sides
from ptsolve.problem.coefficients import Coefficient, sampled
from ptsolve.problem.tensors import Tensor
from ptsolve.splines.domain import Domain
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.quadrature import Coordinates
from ptsolve.splines.sides import Side


@dataclass(frozen=True, eq=False)
class Part:
    """A part of the boundary that covers some sides."""

    name: str
    condition: tables.Side
    sides: tuple[Side, ...]


def boundary_parts(boundary: Mapping[str, tables.Side], domain: Domain) -> list[Part]:
    return [Part(name, boundary[name], sides) for name, sides in covered_sides(dict(boundary), domain).items()]


@dataclass(frozen=True, eq=False)
class Material:
    """Off the Dirichlet sides, κD∇y·n = supply·value − loss·y. Functions take a patch's index and coordinates."""

    domain: Domain
    equation: tables.Equation
    tensor: Tensor | None
    parts: list[Part]

    def kappa(self, patch: int, x: Coordinates) -> Array:
        return self._sampled(self.equation.kappa, patch, x, is_positive=True)

    def reaction(self, patch: int, x: Coordinates) -> Array:
        return self._sampled(self.equation.reaction, patch, x, is_positive=False)

    def supply(self, part: Part, patch: int, x: Coordinates) -> Array | float:
        return part.condition.transfer or 0.0 if part.condition.kind == "exchange" else self.kappa(patch, x)

    def loss(self, part: Part, patch: int, x: Coordinates) -> Array | float:
        return self.supply(part, patch, x) * (part.condition.gamma or 0.0 if part.condition.kind == "robin" else 1.0)

    @property
    def losing(self) -> list[Part]:
        """The parts that add to K."""
        words = {"robin": "gamma", "exchange": "transfer"}
        return [part for part in self.parts if getattr(part.condition, words.get(part.condition.kind, ""), None)]

    @property
    def constants(self) -> tuple[float, float] | None:
        """κ and c, if both are the same everywhere."""
        kappa, reaction = map(_constant, (self.equation.kappa, self.equation.reaction))
        return None if kappa is None or reaction is None else (kappa, reaction)

    @property
    def is_opaque(self) -> bool:
        """Whether a coefficient is a callable or an image, which the problem's tables do not hold."""
        given = self.equation.tensor
        entries = [entry for row in given for entry in row] if isinstance(given, tuple) else []
        formulas = [f for f in (self.equation.kappa, self.equation.reaction, *entries) if isinstance(f, Formula)]
        return not isinstance(given, tuple | None) or any(formula.node is None for formula in formulas)

    def stiffness(self, mesh: Mesh) -> sp.csr_array:
        """The whole K = (κD∇φ_i, ∇φ_j) + (cφ_i, φ_j) + (loss·φ_i, φ_j) on the boundary."""
        K = mesh.stiffness(self.kappa, self._tensor if self.tensor else None)
        if _constant(self.equation.reaction) != 0:
            K += mesh.mass(self.reaction)
        for part in self.losing:
            K += mesh.side_mass(part.sides, lambda patch, x, part=part: self.loss(part, patch, x))  # type: ignore[misc]
        return K

    def _tensor(self, patch: int, x: Coordinates) -> Array:
        """Shape (d, d, …)."""
        assert self.tensor
        D = self.tensor(x)
        return np.moveaxis(D if D.shape[-1] == len(x) else D * np.eye(len(x)), (-2, -1), (0, 1))

    def _sampled(self, given: Coefficient, patch: int, x: Coordinates, is_positive: bool) -> Array:
        if (value := _constant(given)) is not None:
            return np.asarray(value)
        return sampled(given, list(self.domain.subdomains), self._regions.get(patch, 0), x, is_positive)

    @cached_property
    def _regions(self) -> dict[int, int]:
        return {patch: k for k, patches in enumerate(self.domain.subdomains.values()) for patch in patches}


def _constant(given: Coefficient) -> float | None:
    if isinstance(given, dict):
        return next(iter(given.values())) if len(set(given.values())) == 1 else None
    return None if isinstance(given, Formula) else given
