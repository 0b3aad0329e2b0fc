"""The voxels as a `Space`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import Equation
from ptsolve.spaces.forcing import Drive
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.protocol import Footprint
from ptsolve.spaces.samples import Products, Samples
from ptsolve.spaces.voxels.control import VoxelControl
from ptsolve.spaces.voxels.data import Data
from ptsolve.spaces.voxels.diffusion import Diffusion
from ptsolve.spaces.voxels.material import Material
from ptsolve.spaces.voxels.matrices import VoxelMatrices, VoxelPencil
from ptsolve.spaces.voxels.picture import VoxelPicture, interpolation
from ptsolve.spaces.voxels.probes import voxel_probe
from ptsolve.time.basis import Time


class VoxelSpace:
    form = "voxels"

    def __init__(self, data: Data, equation: Equation, material: Callable[[], Material], has_corners: bool) -> None:
        self.data, self.equation, self._material = data, equation, material
        self.grid = grid = data.grid
        self.layout: object = grid
        self.size, self.unknowns = grid.size, grid.unknowns
        self.control = VoxelControl(grid, lambda: self.operator)
        self.matrices = VoxelMatrices(grid, VoxelPencil(grid, lambda: self.operator, has_corners))
        self.picture = VoxelPicture(grid)

    @cached_property
    def operator(self) -> Diffusion:
        return Diffusion(self.grid, self._material(), self.data.boundary)

    def assemble(self) -> None:
        _ = self.operator.inner

    def add_unknowns(self, X: Array, states: Array) -> None:
        states[:, : self.unknowns] += X

    def restrict(self, loads: Array, out: Array) -> None:
        out[:] = loads[:, : self.unknowns]

    def drives(self) -> Mapping[str, Drive]:
        """The source, c·b, and what enters through each part of the boundary that is not prescribed."""
        drives, background = {}, Formula.of("equation.background", self.equation.background or 0.0)
        if not self.equation.source.is_zero:
            drives["source"] = self._inside(self.equation.source, lambda: np.ones(1))
        if not background.is_zero:
            drives["background"] = self._inside(background, lambda: self.operator.material.reaction)
        for part, (name, side) in enumerate(self.data.boundary.items()):
            if (
                side.kind != "dirichlet"
                and (side.value == "images" or not side.value.is_zero)
                and name in self.data.values
            ):
                drives[f"boundary-{part}"] = self._through(name)
        return drives

    def _inside(self, formula: Formula, factor: Callable[[], Array]) -> Drive:
        def rows(time: Time, weights: Array) -> Products:
            is_uniform = formula.node is not None and formula.variables <= {"t"}
            centres, shape = ((), (1,)) if is_uniform else (self.grid.centres(slice(self.unknowns)), (self.unknowns,))
            return Samples(formula, time.points, centres, shape).combined(weights @ time.projector)

        def subtract(loads: Array, values: Array) -> None:
            loads -= self.control.root * factor()[: self.unknowns] * values

        return Drive(rows, subtract, self.unknowns, formula.rank, formula.node is None)

    def _through(self, name: str) -> Drive:
        values, given = self.data.values[name], self.data.boundary[name].value

        def rows(time: Time, weights: Array) -> Products:
            return values.combined(time.points, weights @ time.projector)

        def subtract(loads: Array, rows: Array) -> None:
            gain = self.control.root * self.operator.fluxes[name].gain
            for load, row in zip(loads, rows, strict=True):
                load -= np.bincount(values.voxels, gain * row, self.unknowns)

        is_scanned = given == "images"
        rank = len(self.data.instants) + 1 if is_scanned else given.rank
        return Drive(rows, subtract, len(values.voxels), rank, is_scanned or given.node is None)

    def lifting(self, time: Time, rows: slice) -> tuple[Array, list[str]]:
        Y = np.zeros((rows.stop - rows.start, self.size))
        if rows.start == 0 and len(Y) and self.data.start is not None:
            Y[0] = self.data.start
        prescribed = [values for values in self.data.values.values() if values.faces is None]
        with self.grid.ranks.together():
            for values in prescribed:
                Y[:, values.voxels] = values.in_basis(time, rows)[:]
        return Y, self.data.warnings

    def probes(self, problem: Problem, times: Array) -> list[Probe]:
        return [voxel_probe(self.grid, problem, times)]

    def evaluation(self, points: Array) -> sp.csr_array:
        return interpolation(self.grid, self.picture.parameters(points))

    @cached_property
    def _between_voxels(self) -> sp.csr_array:
        """On its own voxels and their ghosts."""
        return self.operator.between_voxels()[: self.size]

    def energy(self, state: Array) -> tuple[float, Array]:
        excess = state - (self.equation.background or 0.0)
        spreading, decay = (
            self._between_voxels @ self.grid.with_ghosts(state),
            self.operator.material.reaction[: self.size] * excess,
        )
        energy, gradient, values = state @ spreading + excess @ decay, spreading + decay, self.data.values
        for name, flux in self.operator.fluxes.items():
            if flux.loss.any():
                excess = state[flux.voxels] - flux.gain / flux.loss * values[name].at(0.0)
                energy += excess @ (flux.loss * excess)
                gradient += np.bincount(flux.voxels, flux.loss * excess, self.size)
        return self.grid.volume * self.grid.ranks.total(energy), self.grid.volume * gradient

    def footprint(self) -> Footprint:
        grid, entries = self.grid, self.matrices.pencil.entries
        size, layers = len(grid.mask.voxels), max(1, np.ptp(grid.mask.voxels[[0, -1]]) // prod(grid.shape[1:]))
        kept, pieces = 3 * entries + 4 * size, min(grid.surface.unknowns, int(layers) + 1)
        return Footprint((size,), size, kept, 5 * entries, max(grid.shape) ** 4, pieces, 3 / layers)

    def datasets(self) -> dict[str, Array]:
        return self.grid.datasets()

    def per_voxel(self) -> dict[str, Array]:
        """The other datasets, which a share has too: an entry for each voxel and ghost, or one for all."""
        grid = self.grid
        return {"voxels/indices": grid.indices, "voxels/regions": grid.regions, **self.operator.material.datasets()}
