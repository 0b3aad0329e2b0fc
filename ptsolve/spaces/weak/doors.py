"""Builds the weak form, from a problem or from a result file."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import scipy.sparse as sp

from ptsolve.parallel.grid import RankGrid
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.problem.problem import Problem
from ptsolve.problem.tensors import FormulaTensor
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.patch.grid import SplineGrid, robin_coefficients
from ptsolve.spaces.patch.matrices import PatchMatrices
from ptsolve.spaces.stored import Stored
from ptsolve.spaces.strong.space import StrongOperators
from ptsolve.spaces.weak.layout import Layout, stored_mesh
from ptsolve.spaces.weak.mass import Mass, mass_of
from ptsolve.spaces.weak.material import Material, Part, boundary_parts
from ptsolve.spaces.weak.scanned import with_scans
from ptsolve.spaces.weak.share import Share
from ptsolve.spaces.weak.space import STIFFNESS, WeakSpace
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.sides import Side


def build(problem: Problem, ranks: Ranks, kept: Kept) -> WeakSpace:
    domain, degree = problem.domain, problem.discretization.degree
    assert domain
    material = Material(domain, problem.equation, problem.tensor, boundary_parts(with_scans(problem), domain))
    fixed = _fixed_sides(material.parts)
    layout, mass = kept(
        "layout",
        ("weak", domain, problem.elements, degree, fixed),
        lambda: _with_mass(Layout(Mesh(domain, problem.elements, degree), fixed)),
    )
    paper = _papers_matrices(layout, material, ranks, kept)
    return WeakSpace(layout, mass, material, problem.initial, paper, problem.suits_modes)


def divide(whole: WeakSpace, problem: Problem, ranks: RankGrid, kept: Kept) -> tuple[WeakSpace, tuple[slice, ...]]:
    layout, mass = kept("shared layout", (whole.layout, ranks), lambda: _with_mass(Share(whole.layout, ranks.space)))
    _ = layout.heaviest  # the probes need it, and must not communicate
    share = whole.on(layout, mass, _papers_matrices(layout, whole.material, ranks.time, kept))
    return share, (layout.state_halo.division.own,)


def restore(stored: Stored) -> WeakSpace:
    mesh, given, stiffness = stored_mesh(stored.datasets, stored.degree), stored.equation.tensor, None
    tensor = FormulaTensor(given) if isinstance(given, tuple) else None
    material = Material(mesh.domain, stored.equation, tensor, boundary_parts(stored.boundary, mesh.domain))
    if material.is_opaque:
        upper = sp.csr_array(tuple(stored.datasets[f"stiffness/{name}"][:] for name in STIFFNESS), (mesh.size,) * 2)
        stiffness = sp.csr_array(upper + sp.triu(upper, 1).T)
    layout, mass = _with_mass(Layout(mesh, _fixed_sides(material.parts)))
    return WeakSpace(layout, mass, material, stored.initial, stiffness=stiffness)


def _fixed_sides(parts: Sequence[Part]) -> list[Side]:
    return sorted(side for part in parts if part.condition.kind == "dirichlet" for side in part.sides)


def _with_mass(layout: Layout) -> tuple[Layout, Callable[[], Mass]]:
    return layout, cache(partial(mass_of, layout))


def _papers_matrices(layout: Layout, material: Material, ranks: Ranks, kept: Kept) -> PatchMatrices | None:
    """For constant isotropic coefficients on one smooth patch, without a singular point or a re-entrant corner."""
    grid, domain, constants = layout.grid, layout.domain, material.constants
    if grid is None or constants is None or material.tensor or domain.obstacle_to_strong_form():
        return None
    if len(domain.warnings) or kept("corners", domain, lambda: len(domain.reentrant_corners())):
        return None
    gammas = robin_coefficients([part.condition for part in material.parts], constants[0])

    def build() -> StrongOperators:
        own = grid if gammas == grid.whole.gammas else grid.share_of(SplineGrid(grid.patch, grid.whole.bases, gammas))
        return StrongOperators(own, ranks, assemblers=ALONE)

    operators = kept("shared paper" if grid.cuts else "paper", (layout, gammas), build)
    return PatchMatrices(grid, cache(partial(operators, *constants)))
