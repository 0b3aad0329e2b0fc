"""The strong form as a `Space`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from math import prod
from typing import cast

import scipy.sparse as sp

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import Equation, Side
from ptsolve.spaces.forcing import Drive
from ptsolve.spaces.observed import Probe
from ptsolve.spaces.patch.grid import SplineGrid
from ptsolve.spaces.patch.lifting import lifting
from ptsolve.spaces.patch.matrices import PatchMatrices
from ptsolve.spaces.patch.picture import PatchPicture
from ptsolve.spaces.patch.probes import grid_probes
from ptsolve.spaces.protocol import Footprint
from ptsolve.spaces.samples import Products, Samples
from ptsolve.spaces.strong.box import BoxOperator
from ptsolve.spaces.strong.control import SplineControl
from ptsolve.spaces.strong.laplacian import Laplacian
from ptsolve.spaces.strong.mapped import MappedOperator
from ptsolve.spaces.strong.operator import StrongOperator
from ptsolve.spaces.strong.summed import SummedOperator
from ptsolve.splines import slabs
from ptsolve.splines.domain import Domain
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.patch import SIDES
from ptsolve.time.basis import Time


class StrongOperators:
    """Makes the operator for any κ and c on one grid, and keeps what they have in common."""

    def __init__(self, grid: SplineGrid, ranks: Ranks, assemblers: Ranks | None = None) -> None:
        self.grid, self._ranks = grid, (ranks, assemblers)

    @cached_property
    def _laplacian(self) -> Laplacian:
        with self.grid.ranks.together():
            return Laplacian(self.grid, *self._ranks)

    def __call__(self, kappa: float, reaction: float) -> StrongOperator:
        lengths = self.grid.patch.box_lengths
        local: StrongOperator
        if lengths is None:
            local = MappedOperator(self._laplacian, kappa, reaction)
        else:
            local = BoxOperator(self.grid, lengths, kappa, reaction)
        return SummedOperator(local) if self.grid.cuts else local


class StrongSpace:
    """On a whole grid or a slab of it. `initial` is a formula or an image."""

    form = "strong"

    def __init__(
        self,
        operators: StrongOperators,
        equation: Equation,
        sides: Sequence[Side],
        initial: Formula | Array | None,
        control_space: str,
    ) -> None:
        self._operators, self._equation, self._sides, self._initial = operators, equation, sides, initial
        self.grid = grid = operators.grid
        self._kappa = cast(float, equation.kappa)
        self.layout: object = grid
        self.size, self.unknowns = grid.own.size, grid.own.free_size
        self.add_unknowns, self.restrict, self.datasets = grid.own.add_unknowns, grid.own.restrict, grid.datasets
        self.control = SplineControl(grid, control_space, lambda: self.operator)
        self.matrices = PatchMatrices(grid, lambda: self.operator)
        self.picture = PatchPicture(grid, self.control.spline)

    @cached_property
    def operator(self) -> StrongOperator:
        return self._operators(self._kappa, cast(float, self._equation.reaction))

    def assemble(self) -> None:
        self.operator.assemble()

    def drives(self) -> Mapping[str, Drive]:
        """The source, c·b, and the flux times δ for each side that has one."""
        formulas, sides = {"source": self._equation.source}, zip(SIDES, self._sides, strict=False)
        rest = cast(float, self._equation.reaction) * (self._equation.background or 0.0)
        formulas["background"] = Formula.of("equation.background", rest)
        formulas |= {name: side.value for name, side in sides if side.kind != "dirichlet"}
        return {name: self._drive(name, formula) for name, formula in formulas.items() if not formula.is_zero}

    def _drive(self, name: str, formula: Formula) -> Drive:
        grid, side = self.grid, SIDES.index(name) if name in SIDES else None

        def rows(time: Time, weights: Array) -> Products:
            rule = grid.volume if side is None else grid.side(side)
            return Samples(formula, time.points, rule.coordinates, rule.shape).combined(weights @ time.projector)

        @cache
        def lift() -> tuple[tuple[slice, ...], Array]:
            if side is None:
                return (), grid.volume.root_weights
            window, delta = grid.delta(side)
            condition = self._sides[side]
            return window, (condition.transfer or 0.0 if condition.kind == "exchange" else self._kappa) * delta

        def subtract(loads: Array, values: Array) -> None:
            window, weights = lift()
            self.control.subtract(loads, weights * values, window)

        size = prod(n for k, n in enumerate(grid.gauss_shape) if side is None or k != side // 2)
        return Drive(rows, subtract, size, formula.rank, formula.node is None)

    def lifting(self, time: Time, rows: slice) -> tuple[Array, list[str]]:
        assert self._initial is not None
        Y, warnings = lifting(self.grid, self._initial, self._sides, time.basis, rows)
        return flat_rows(Y), warnings

    def probes(self, problem: Problem, times: Array) -> list[Probe]:
        return grid_probes(self.grid, problem, times)

    def evaluation(self, points: Array) -> sp.csr_array:
        mesh = Mesh.from_bases(Domain((self.grid.patch,)), [self.grid.whole.bases])
        return mesh.values_at(points)[0][:, self.grid.state_halo.division.own]

    def energy(self, state: Array) -> tuple[float, Array]:
        raise InputError("equation.initial: an unknown initial state needs the weak form")

    def footprint(self) -> Footprint:
        grid, points = self.grid.whole, prod(self.grid.whole.gauss_shape)
        kept, setting_up, d, p = 2.0 * points, 0, grid.dimension, grid.degree
        if grid.patch.box_lengths is None:
            kept += (d * (d + 4)) * points + 6 * grid.free_size * (2 * p + 1) ** d
            setting_up = 4 * d**2 * points
        pieces, overlap = slabs.most_slabs([grid.bases]), slabs.overlap([grid.bases])
        return Footprint(
            grid.shape, points, kept, setting_up, max(grid.shape) ** 4, pieces, overlap, grid.dense_entries
        )
