"""The right-hand side of the equation: the source, the background, and what enters through the boundary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.formulas.formula import Formula
from ptsolve.spaces.forcing import Drive
from ptsolve.spaces.samples import Products, Samples
from ptsolve.spaces.weak.layout import Layout
from ptsolve.spaces.weak.material import Material
from ptsolve.splines.assembly import Function
from ptsolve.splines.quadrature import Quadrature, Slab
from ptsolve.splines.sides import Side
from ptsolve.time.basis import Time

SLAB_POINTS, BATCH_ENTRIES = 2**15, 2**18  # so that a formula is evaluated at several times at once


def integrals(formula: Formula, times: Array, rule: Quadrature, factor: Function | None = None) -> Array:
    """∫ factor·formula·φ_i at a few times, (times, size)."""
    loads = np.zeros((len(times), rule.functions))
    for slab in rule:
        slab.add_local(_on_slab(formula, times, slab, factor), loads)
    return loads


def _on_slab(formula: Formula, times: Array, slab: Slab, factor: Function | None) -> Array:
    """Likewise for the functions that a slab meets, (times, *slab.numbers.shape)."""
    if factor is None and (product := _by_axes(formula, times, slab)) is not None:
        return product
    x = slab.coordinates
    weights = slab.weights * factor(slab.index, x) if factor else slab.weights
    samples, local = Samples(formula, times, x, slab.shape), np.empty((len(times), *slab.numbers.shape))
    for part in batches(len(times), slab.size, BATCH_ENTRIES):
        slab.collocation.T(samples[part] * weights, local[part])
    return local


def _by_axes(formula: Formula, times: Array, slab: Slab) -> Array | None:
    """In an upright box, a product of functions of one coordinate has loads that are a product too."""
    edges = slab.patch.edges
    if edges is None or slab.side is not None or (edges != np.diag(np.diag(edges))).any():
        return None
    if (values := formula.by_axes(times, [x.ravel() for x in slab.patch.coordinates(slab.points)])) is None:
        return None
    loads = np.full(len(times), abs(np.diag(edges).prod()))
    for line, own in zip(slab.lines, values, strict=True):
        loads = np.einsum("t...,ti->t...i", loads, (own * line.weights) @ line.factor.matrix)
    return loads


@dataclass(frozen=True, eq=False)
class Load:
    """∫ factor·formula·φ_i over the domain or some `sides`, for the unknowns that do not vanish there."""

    layout: Layout
    formula: Formula
    factor: Function | None = None
    sides: tuple[Side, ...] = ()

    def drive(self, is_opaque: bool) -> Drive:
        size = len(self._touched[0]) if self.sides else self.layout.unknowns
        return Drive(self._rows, self._subtract, size, self.formula.rank, is_opaque or self.formula.node is None)

    @cached_property
    def _touched(self) -> tuple[Array, Array]:
        """The places of this rank's free functions on the sides: in a state, and among the unknowns."""
        whole, run = self.layout.whole, self.layout.state_halo.division.own
        numbers = whole.mesh.on_sides(self.sides)
        numbers = numbers[(numbers >= run.start) & (numbers < run.stop) & whole.free_numbers.has(numbers)]
        return numbers - run.start, whole.free_numbers.before(numbers) - self.layout.unknown_halo.division.own.start

    def _kept(self, loads: Array) -> Array:
        return loads[:, self._touched[0]] if self.sides else self.layout.restricted(loads)

    def _subtract(self, loads: Array, rows: Array) -> None:
        loads[:, self._touched[1] if self.sides else slice(None)] -= rows

    def _rows(self, time: Time, weights: Array) -> Products:
        with self.layout.ranks.together():
            local = self._on_mesh(time, weights)
        return Products(local.amplitudes, self._kept(self.layout.state_halo.collect(local.fields)))

    def _on_mesh(self, time: Time, weights: Array) -> Products:
        mesh, weights = self.layout.mesh, weights @ time.projector
        rule = mesh.surface(self.sides, SLAB_POINTS) if self.sides else mesh.volume(SLAB_POINTS)
        if terms := self.formula.products():
            amplitudes = [np.broadcast_to(in_time(time.points, ()), len(time.points)) for in_time, _ in terms]
            fields = [integrals(in_space, np.zeros(1), rule, self.factor) for _, in_space in terms]
            return Products(weights @ np.transpose(amplitudes), np.vstack(fields))
        used, loads = weights.any(axis=0), np.zeros((len(weights), mesh.size))
        for slab in rule:
            local = _on_slab(self.formula, time.points[used], slab, self.factor)
            slab.add_local(np.tensordot(weights[:, used], local, 1), loads)
        return Products(None, loads)


def drives(layout: Layout, material: Material) -> dict[str, Drive]:
    """Those that act on an unknown of the whole."""
    own = _all_drives(layout, material)
    whole = own if layout.whole is layout else _all_drives(layout.whole, material)
    return {name: drive for name, drive in own.items() if whole[name].size}


def _all_drives(layout: Layout, material: Material) -> dict[str, Drive]:
    equation, is_opaque = material.equation, material.is_opaque
    found = {"source": Load(layout, equation.source).drive(False)} if not equation.source.is_zero else {}
    if equation.background and equation.reaction:
        background = Formula.of("equation.background", equation.background)
        found["background"] = Load(layout, background, material.reaction).drive(is_opaque)
    for index, part in enumerate(material.parts):
        if part.condition.kind != "dirichlet" and not part.condition.value.is_zero:
            supply: Callable[..., Array | float] = partial(material.supply, part)
            found[f"boundary_{index}"] = Load(layout, part.condition.value, supply, part.sides).drive(is_opaque)
    return found
