"""The weak form as a `Space`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows
from ptsolve.formulas.formula import Formula
from ptsolve.parallel.shares import Division
from ptsolve.problem.problem import Problem
from ptsolve.spaces.forcing import Drive
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.lifting import blended_rows, fit_image
from ptsolve.spaces.patch.matrices import PatchMatrices
from ptsolve.spaces.patch.probes import grid_probes
from ptsolve.spaces.protocol import Footprint, Matrices, Operator
from ptsolve.spaces.weak import lifting
from ptsolve.spaces.weak.box import BoxOperator, BoxStiffness, diffusivities
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.loads import drives
from ptsolve.spaces.weak.mass import Mass, SeparableMass
from ptsolve.spaces.weak.material import Material
from ptsolve.spaces.weak.matrices import WeakMatrices
from ptsolve.spaces.weak.modal import ModalOperator
from ptsolve.spaces.weak.operator import WeakOperator
from ptsolve.spaces.weak.picture import MeshPicture
from ptsolve.spaces.weak.prior import Energy
from ptsolve.spaces.weak.probes import mesh_probes
from ptsolve.spaces.weak.products import Assembled
from ptsolve.splines import slabs
from ptsolve.time.basis import Time

STIFFNESS = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class WeakControl:
    """The state's own splines, without those on Dirichlet sides."""

    size: int
    _operator: Callable[[], WeakOperator]

    contains_equation = True

    def mass(self, controls: Array) -> Array:
        return self._operator().mass(controls)

    def solve(self, loads: Array) -> Array:
        return self._operator().M.solve(loads)

    def equation(self, rows: int = 1, sweeps: int = 1) -> WeakOperator:
        return self._operator().for_rows(rows * sweeps)


class WeakSpace:
    """`initial` is a formula, an image or unknown. `paper` preconditions, and `stiffness` is K from a result file.

    With `in_modes`, the unknowns of a box are the amplitudes of its modes; else they are coefficients of B-splines.
    """

    form = "weak"

    def __init__(
        self,
        layout: Layout,
        mass: Callable[[], Mass],
        material: Material,
        initial: Formula | Array | None,
        paper: PatchMatrices | None = None,
        in_modes: bool = False,
        stiffness: sp.csr_array | None = None,
    ) -> None:
        self._layout, self._mass, self.material, self._initial = layout, mass, material, initial
        self._stiffness, self._is_smooth = stiffness, paper is not None
        self._diffusivities = diffusivities(layout, material)
        self.layout: Any = layout
        self.size, self.unknowns = layout.size, layout.unknowns
        self.control, self.picture = WeakControl(layout.unknowns, lambda: self._in_splines), MeshPicture(layout)
        is_box = self._diffusivities is not None
        self._modal = ModalOperator(self._box) if in_modes and is_box else None
        basis = self._modal or layout
        self.add_unknowns, self.restrict = basis.add_unknowns, basis.restrict
        self.matrices: Matrices = self._modal or WeakMatrices(layout, lambda: self._in_splines, paper, is_box)

    @cached_property
    def _box(self) -> BoxOperator:
        M = self._mass()
        assert isinstance(M, SeparableMass) and self._diffusivities is not None
        return BoxOperator(self._layout, M, BoxStiffness(M, self.material, self._diffusivities))

    @cached_property
    def _in_splines(self) -> WeakOperator:
        if self._diffusivities is not None:
            return self._box
        with self._layout.ranks.together():
            K = self.material.stiffness(self._layout.mesh) if self._stiffness is None else self._stiffness
        return WeakOperator(self._layout, self._mass(), Assembled(K, self._layout))

    @property
    def operator(self) -> Operator:
        return self._modal or self._in_splines

    def assemble(self) -> None:
        """The ranks share nothing."""

    def drives(self) -> Mapping[str, Drive]:
        return drives(self._layout, self.material)

    def lifting(self, time: Time, rows: slice) -> tuple[Array, list[str]]:
        grid, initial = self._layout.grid, self._initial
        dirichlet = [part for part in self.material.parts if part.condition.kind == "dirichlet"]
        values = {side.side: part.condition.value for part in dirichlet for side in part.sides}
        if grid and (self._is_smooth or self._diffusivities is not None):
            Y = flat_rows(blended_rows(grid, values, time.basis, rows))
        else:
            Y = lifting.harmonic_rows(self._in_splines, dirichlet, time.basis, rows)
        if rows.start > 0 or not len(Y) or initial is None:
            return Y, []
        if isinstance(initial, Formula):
            lifting.project(initial, self._in_splines, Y[0])
            size = self._layout.ranks.largest(np.abs(Y[0]).max(initial=0))
            return Y, lifting.disagreements(initial, self._in_splines, dirichlet, size)
        assert grid
        return Y, fit_image(initial, grid, values, Y[0].reshape(grid.own.shape))

    def probes(self, problem: Problem, times: Array) -> list[Probe]:
        grid = self._layout.grid
        return grid_probes(grid, problem, times) if grid else mesh_probes(self._layout, problem, times)

    def evaluation(self, points: Array) -> sp.csr_array:
        return self._layout.whole.mesh.values_at(points)[0][:, self._layout.state_halo.division.own]

    @cached_property
    def _energy(self) -> Energy:
        K = self._in_splines.K
        with self._layout.ranks.together():
            return Energy(self._layout.mesh, self.material, K)

    def energy(self, state: Array) -> tuple[float, Array]:
        halo = self._layout.state_halo
        energy, gradient = self._energy(halo.spread(state[None])[0])
        return self._layout.ranks.total(energy), halo.collect(gradient[None])[0]

    def footprint(self) -> Footprint:
        return self._footprint

    @cached_property
    def _footprint(self) -> Footprint:
        mesh, grid, d = self._layout.whole.mesh, self._layout.whole.grid, self._layout.domain.dimension
        _, entries, points = mesh.estimate()
        kept, setting_up = 1.0 * points, 0.0
        if self._diffusivities is None:
            kept += (2.5 if grid else 4.5) * entries + (d * (d + 5) / 2 if self._is_smooth else d) * points
            setting_up = max(7.0 * entries, 4 * d**2 * points * self._is_smooth)
        roughness = max(map(max, mesh.shapes)) ** 4
        pieces, overlap = slabs.most_slabs(mesh.bases), slabs.overlap(mesh.bases)
        shape, common = (grid.shape, grid.dense_entries) if grid else ((mesh.size,), 0)
        return Footprint(shape, points, kept, setting_up, roughness, pieces, overlap, common)

    def on(self, layout: Layout, mass: Callable[[], Mass], paper: PatchMatrices | None) -> WeakSpace:
        """The same space on a share of its layout."""
        return WeakSpace(layout, mass, self.material, self._initial, paper, self._modal is not None)

    def datasets(self) -> dict[str, Array]:
        return self._layout.datasets()

    def stored_stiffness(self) -> dict[str, Array]:
        """This rank's runs of the other datasets: K's upper triangle, if the problem's tables do not say what it is."""
        if not self.material.is_opaque:
            return {}
        halo, ranks = self._layout.state_halo, self._layout.ranks
        upper = sp.csr_array(sp.triu(halo.summed(self._in_splines.K.matrix), halo.division.own.start))
        entries = Division(ranks, upper.nnz)
        index = np.int32 if entries.total < 2**31 else np.int64
        starts = upper.indptr[int(ranks.rank > 0) :].astype(index) + entries.own.start
        arrays = upper.data, upper.indices.astype(index, copy=False), starts
        return {f"stiffness/{name}": array for name, array in zip(STIFFNESS, arrays, strict=True)}
