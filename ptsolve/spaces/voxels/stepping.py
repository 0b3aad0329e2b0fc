"""The equation without control, y′ + Ay = g(t), stepped from one time to the next by Chebyshev series in A.

With X = 1 − 2A/λ for a bound λ of A's eigenvalues, exp(−τA) = Σ_k a_k(τ)·T_k(X), where a_k(τ) is a modified Bessel
function. A step of length h is then one Clenshaw recurrence, whatever g is, of about √(20·λh) products:

    y(t + h) = Σ_k T_k(X)·[a_k(h)·y(t) + ∫ a_k(t + h − s)·g(s) ds].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import ceil, log, log2

import numpy as np
import scipy.sparse as sp
from scipy.special import ive

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.spaces.samples import Products, Samples
from ptsolve.spaces.voxels.data import SideValues
from ptsolve.spaces.voxels.diffusion import Diffusion
from ptsolve.spaces.voxels.space import VoxelSpace
from ptsolve.splines.basis import gauss_rule

TOLERANCE = 1e-8
GAUSS_POINTS = 6


@dataclass(frozen=True, eq=False)
class Inlet:
    """A part of g, in some `voxels`. `combined(times, weights)` gives the rows weights @ (its values at the times)."""

    voxels: Array | slice
    combined: Callable[[Array, Array], Products]


def products(space: VoxelSpace, times: Array) -> int:
    """How many products with A it takes to pass through the times."""
    return sum(_degree(space.operator.inner.bound * h) for h in np.diff(np.union1d(0.0, times)))


def evolve(spaces: Sequence[VoxelSpace], breaks: Array, times: Array) -> Iterator[Array]:
    """The states (spaces, size) at rising times, for spaces that differ only in their data, and so share A.

    The data need only be smooth between the `breaks`. Ranks that divide the space go through this in step.
    """
    diffusion, n = spaces[0].operator, spaces[0].unknowns
    inlets = [list(_inlets(space, diffusion)) for space in spaces]
    states = np.array([space.data.start for space in spaces], float)
    Y = states[:, :n].copy()
    for start, end in pairwise([0.0, *times]):
        if end > start:
            states[:, :n] = Y = _step(diffusion, Y, inlets, start, end, breaks)
        for state, space in zip(states, spaces, strict=True):
            for values in space.data.values.values():
                if values.faces is None:
                    state[values.voxels] = values.at(end)
        yield states


def _step(diffusion: Diffusion, Y: Array, inlets: list[list[Inlet]], start: float, end: float, breaks: Array) -> Array:
    A, h = diffusion.inner, end - start
    bound = max(A.bound, 1e-3 / h)
    degree, (nodes, weights) = _degree(bound * h), _graded_rule(start, end, breaks, bound)
    a = _series(degree, bound * np.append(end - nodes, h))
    loads = [[(inlet.voxels, inlet.combined(nodes, a[:, :-1] * weights)) for inlet in own] for own in inlets]
    latest, before = np.zeros(Y.shape), np.zeros(Y.shape)
    for k in range(degree, -1, -1):
        twice = 2.0 if k else 1.0
        A.step(latest, before, Y, (-2 * twice / bound, twice, -1.0, a[k, -1]))
        for row, own in zip(before, loads, strict=True):
            for voxels, rows in own:
                row[voxels] += rows[k : k + 1][0]
        latest, before = before, latest
    return latest


def _series(degree: int, z: Array) -> Array:
    """a_k for λτ = z, shape (degree + 1, len(z))."""
    k = np.arange(degree + 1)[:, None]
    return np.where(k, 2, 1) * ive(k, z / 2)


def _degree(z: float) -> int:
    """The least whose remainder is within the tolerance. The a_k are positive, and sum to one."""
    enough = ceil((-z * log(TOLERANCE)) ** 0.5) + 12
    return int(np.count_nonzero(np.cumsum(_series(enough, np.array([z]))) < 1 - TOLERANCE))


def _graded_rule(start: float, end: float, breaks: Array, bound: float) -> tuple[Array, Array]:
    """The kernel changes on the scale 1/λ at the end of the step, so the spans are halved towards it."""
    halvings = np.arange(1, ceil(log2(max(1.0, bound * (end - start) / 2))) + 1)
    ends = np.unique([start, *breaks[(start < breaks) & (breaks < end)], *(end - (end - start) / 2.0**halvings), end])
    return gauss_rule(ends[:-1], ends[1:], GAUSS_POINTS)


def _inlets(space: VoxelSpace, diffusion: Diffusion) -> Iterator[Inlet]:
    n, source, background = space.unknowns, space.equation.source, space.equation.background
    if not source.is_zero:
        yield Inlet(slice(None), partial(_of_formula, source, space.grid.centres(slice(n))))
    if background:
        rest = background * np.broadcast_to(diffusion.material.reaction[:n], (1, n))
        yield Inlet(slice(None), lambda _, weights: Products(weights.sum(axis=1, keepdims=True), rest))
    for name, values in space.data.values.items():
        if isinstance(values.given, Formula) and values.given.is_zero:
            continue
        if values.faces is None:
            voxels = np.union1d(np.flatnonzero(np.diff(diffusion.outer.matrix.indptr)), diffusion.outer.reach)
            yield Inlet(voxels, partial(_from_prescribed, values, diffusion, voxels))
        else:
            voxels, own = np.unique(values.voxels, return_inverse=True)
            gains = sp.csr_array((diffusion.fluxes[name].gain, (own, np.arange(len(own)))), (len(voxels), len(own)))
            yield Inlet(voxels, partial(_through_faces, values, gains))


def _of_formula(formula: Formula, centres: tuple[Array, ...], times: Array, weights: Array) -> Products:
    return Samples(formula, times, centres, centres[0].shape).combined(weights)


def _from_prescribed(values: SideValues, diffusion: Diffusion, voxels: Array, times: Array, weights: Array) -> Products:
    rows, grid = values.combined(times, weights), diffusion.grid
    prescribed, loads = (np.zeros((len(rows.fields), n)) for n in (grid.size - grid.unknowns, grid.unknowns))
    prescribed[:, values.voxels - grid.unknowns] = -rows.fields
    diffusion.outer.add_product(prescribed, loads)
    return Products(rows.amplitudes, loads.take(voxels, axis=1))


def _through_faces(values: SideValues, gains: sp.csr_array, times: Array, weights: Array) -> Products:
    rows = values.combined(times, weights)
    return Products(rows.amplitudes, np.ascontiguousarray(rows.fields @ gains.T))
