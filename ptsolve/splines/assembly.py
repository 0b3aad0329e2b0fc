"""Mass and stiffness matrices, by sum factorisation.

On a slab, ∫ G ∂_aφ_i ∂_bφ_j for all i and j is a Kronecker product applied to the array G. Its 1D factors hold the
products of two functions at each point, by band. No loop runs over elements.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations, combinations_with_replacement, groupby
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.splines.kronecker import Factor, Kronecker
from ptsolve.splines.quadrature import Coordinates, Line, Numbering, Quadrature, Slab

# Functions of the patch's index and the coordinates. Each value broadcasts against the coordinates.
Function = Callable[[int, Coordinates], Any]
Coefficient = Function | float
# The weighted coefficient, and the axes along which the two functions are differentiated.
Term = tuple[Array, int | None, int | None]


def mass_matrix(rule: Quadrature, numbering: Numbering, weight: Coefficient) -> sp.csr_array:
    def terms(slab: Slab) -> Iterator[Term]:
        x, weights, _, _ = slab.geometry()
        yield weights * _evaluated(weight, slab, x) / 2, None, None

    return _symmetric(rule, numbering, terms)


def gram_matrix(rule: Quadrature, numbering: Numbering, weights: Array) -> sp.csr_array:
    """Σ weights·φ_i·φ_j over the rule's flat list of points."""
    places = dict(rule.parts())
    return _symmetric(rule, numbering, lambda slab: iter([(weights[places[slab]].reshape(slab.shape) / 2, None, None)]))


def stiffness_matrix(
    rule: Quadrature, numbering: Numbering, kappa: Coefficient, tensor: Function | None
) -> sp.csr_array:
    def terms(slab: Slab) -> Iterator[Term]:
        x, weights, det, adjugate = slab.geometry()
        scale, axes = weights * _evaluated(kappa, slab, x) / det**2, range(len(x))
        flux: Any = adjugate
        if tensor is not None:
            D = _symmetric_tensor(tensor(slab.index, x), len(x))
            flux = [[sum(D[i][j] * row[j] for j in axes) for i in axes] for row in adjugate]
        for a, b in combinations_with_replacement(axes, 2):
            metric = sum(adjugate[a][i] * flux[b][i] for i in axes)
            if np.any(metric):
                yield scale * metric / (2 if a == b else 1), a, b

    return _symmetric(rule, numbering, terms)


def _evaluated(coefficient: Coefficient, slab: Slab, x: Coordinates) -> Array:
    return np.broadcast_to(coefficient(slab.index, x) if callable(coefficient) else coefficient, slab.shape)


def _symmetric_tensor(D: Any, d: int) -> Any:
    if len(D) != d or any(len(row) != d for row in D):
        raise InputError(f"the diffusion tensor must be {d} × {d}")
    for i, j in combinations(range(d), 2):
        if np.any(np.abs(D[i][j] - D[j][i]) > 1e-10 * (np.abs(D[i][i]) + np.abs(D[j][j]))):
            raise InputError(f"the diffusion tensor must be symmetric, but its entry ({i + 1}, {j + 1}) is not")
    return D


def _symmetric(rule: Quadrature, numbering: Numbering, terms: Callable[[Slab], Iterator[Term]]) -> sp.csr_array:
    """S + Sᵀ, where S is the sum of the terms on all slabs."""
    entries = []
    for (index, _), group in groupby(rule, lambda slab: (slab.index, slab.side)):
        slabs = list(group)
        windows = zip(*(slab.window for slab in slabs), strict=True)
        window = tuple(slice(min(w.start for w in axis), max(w.stop for w in axis)) for axis in windows)
        entries.append(_entries(_bands(slabs, window, terms), numbering(index, window)))
    if not entries:
        return sp.csr_array((rule.functions, rule.functions))
    values, rows, columns = entries[0] if len(entries) == 1 else map(np.concatenate, zip(*entries, strict=True))
    if not np.isfinite(values).all():
        raise InputError("a coefficient of the equation is not finite everywhere in the domain")
    S = sp.csr_array((values, (rows, columns)), (rule.functions, rule.functions))
    return S + S.T


def _bands(slabs: Sequence[Slab], window: Sequence[slice], terms: Callable[[Slab], Iterator[Term]]) -> Array:
    """bands[i₁, o₁, …, i_d, o_d] is the entry in row i and column i + o − reach, counted within `window`."""
    widths = [2 * _reach(line) + 1 for line in slabs[0].lines]
    bands = np.zeros([(part.stop - part.start) * w for part, w in zip(window, widths, strict=True)])
    products = cache(_products)
    for slab in slabs:
        spans = zip(slab.window, window, widths, strict=True)
        rows = tuple(slice((own.start - whole.start) * w, (own.stop - whole.start) * w) for own, whole, w in spans)
        for G, a, b in terms(slab):
            bands[rows] += Kronecker([products(line, k == a, k == b) for k, line in enumerate(slab.lines)])(G)
    return bands.reshape([n for size, w in zip(bands.shape, widths, strict=True) for n in (size // w, w)])


def _reach(line: Line) -> int:
    """How far apart two functions on the line can be and still overlap; 0 across a side."""
    return min(line.basis.degree, line.window.stop - line.window.start - 1)


def _products(line: Line, left: bool, right: bool) -> Factor:
    """Row (i, o) holds φ_i·φ_(i + o − reach) at the line's points; `left` and `right` differentiate them."""
    p = _reach(line)
    if p == 0:
        return Factor(np.ones((1, 1)))
    (index, u), (_, v) = line.basis.local(line.points, left), line.basis.local(line.points, right)
    i, j = index[:, :, None], index[:, None, :]
    rows, points = (i - line.window.start) * (2 * p + 1) + j - i + p, np.repeat(np.arange(len(u)), (p + 1) ** 2)
    shape = ((line.window.stop - line.window.start) * (2 * p + 1), len(u))
    return Factor(sp.csr_array(((u[:, :, None] * v[:, None, :]).ravel(), (rows.ravel(), points)), shape))


def _entries(bands: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """The values, rows and columns of the non-zeros."""
    d, widths = numbers.ndim, bands.shape[1::2]
    values = bands.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))
    columns = np.lib.stride_tricks.sliding_window_view(np.pad(numbers, [(w // 2, w // 2) for w in widths]), widths)
    present = values != 0
    return values[present], np.repeat(numbers.ravel(), present.reshape(-1, prod(widths)).sum(axis=1)), columns[present]
