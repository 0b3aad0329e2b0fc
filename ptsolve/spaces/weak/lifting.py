"""A state with the initial and the Dirichlet data, on any mesh.

Residuals count relative to this state's, so it should nearly solve the equation: inside, it solves Ky = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.spaces.patch.lifting import describe_gaps, interpolation
from ptsolve.spaces.samples import Samples
from ptsolve.spaces.weak.loads import integrals
from ptsolve.spaces.weak.material import Part
from ptsolve.spaces.weak.operator import WeakOperator
from ptsolve.spaces.weak.products import on_unknowns
from ptsolve.spaces.weak.summed import Summed
from ptsolve.splines.basis import Basis
from ptsolve.splines.quadrature import Coordinates

TOLERANCE, MOST_STEPS = 1e-8, 5000


def harmonic_rows(operator: WeakOperator, dirichlet: Sequence[Part], time: Basis, rows: slice) -> Array:
    """Some time rows (rows, size) that interpolate the Dirichlet data. Every rank does so on the whole sides."""
    layout, weights = operator.layout, interpolation(time)[rows]
    mesh, fixed, run = layout.whole.mesh, layout.whole.free_numbers.skipped, layout.state_halo.division.own
    traces = np.zeros((len(weights), len(fixed)))
    for part in dirichlet:

        def value(_: int, x: Coordinates, formula: Formula = part.condition.value) -> Array:
            return Samples(formula, time.greville, x, np.broadcast(*x).shape).combined(weights)[:]

        traces[:, np.searchsorted(fixed, mesh.on_sides(part.sides))] = mesh.interpolate(value, part.sides)
    if not traces.any():
        return np.zeros((len(weights), layout.size))
    U, s, Vt = layout.ranks.by_first(lambda: tuple(np.linalg.svd(traces, full_matrices=False)))
    rank = np.count_nonzero(s > 1e-12 * s[0])
    own = (fixed >= run.start) & (fixed < run.stop)
    Y = (U[:, :rank] * s[:rank]) @ _extended(operator, fixed[own] - run.start, Vt[:rank, own])
    Y[:, fixed[own] - run.start] = traces[:, own]
    return Y


def _extended(operator: WeakOperator, fixed: Array, traces: Array) -> Array:
    """The states (rank, size) with these traces. Any would do, so the iteration need not converge."""
    layout, states = operator.layout, np.zeros((len(traces), operator.layout.size))
    states[:, fixed] = traces
    K = Summed(on_unknowns(operator.K.matrix, layout), layout.unknown_halo)
    loads, diagonal = -layout.restricted(operator.times(operator.K, states)), K.diagonal()[:, None]
    layout.add_unknowns(K.solve(loads, lambda r: r / diagonal, TOLERANCE, MOST_STEPS)[0], states)
    return states


def project(initial: Formula, operator: WeakOperator, y: Array) -> None:
    """Set the free coefficients of y (size,) to the L² projection, given the fixed ones."""
    layout = operator.layout
    if initial.is_zero and not layout.ranks.any(y.any()):
        return
    with layout.ranks.together():
        loads = integrals(initial, np.zeros(1), layout.mesh.volume())
    gap = layout.state_halo.collect(loads) - operator.times(operator.M, y[None])
    layout.add_unknowns(operator.M.solve(layout.restricted(gap)), y[None])


def disagreements(initial: Formula, operator: WeakOperator, dirichlet: Sequence[Part], size: float) -> list[str]:
    """A warning if the initial state, which is about `size`, misses the Dirichlet data."""
    gaps = {}
    for part in dirichlet:
        x = tuple(operator.layout.whole.mesh.surface(part.sides, per_element=1).coordinates)
        with suppress(InputError):  # the initial formula need not be finite on the boundary
            gaps[part.name] = float(np.abs(initial(0.0, x) - part.condition.value(0.0, x)).max())
    return describe_gaps(gaps, 1e-3 * size)
