"""Bases on all patches that agree across the interfaces.

An interface ties each of its tangents to a direction of the neighbour. The directions that are tied together,
through any number of patches, form a chain and share one knot vector, forwards or backwards.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import Array
from ptsolve.splines.basis import Basis, subdivide
from ptsolve.splines.interfaces import Interface
from ptsolve.splines.patch import Patch
from ptsolve.splines.tensor import Bases

SAME_KNOT = 2e-6  # files round 1/3 and 2/3 to six digits


class Link(NamedTuple):
    patch: int
    axis: int
    backwards: bool


Chain = list[Link]


def find_chains(patches: Sequence[Patch], interfaces: Sequence[Interface]) -> list[Chain]:
    """Each chain starts forwards. One that returns to itself backwards, as in a twisted ring, holds both ways."""
    tied = defaultdict(list)
    for interface in interfaces:
        for k, axis, flipped in interface.directions():
            tied[interface.first.patch, k].append((interface.second.patch, axis, flipped))
            tied[interface.second.patch, axis].append((interface.first.patch, k, flipped))
    chains, seen = [], set[Link]()
    for index, k in np.ndindex(len(patches), patches[0].dimension):
        if seen.isdisjoint([Link(index, k, False), Link(index, k, True)]):
            chains.append(chain := [Link(index, k, False)])
            seen.add(chain[0])
            for link in chain:  # breadth first: the list grows
                new = {Link(patch, axis, link.backwards != flipped) for patch, axis, flipped in tied[link[:2]]} - seen
                chain += sorted(new)
                seen |= new
    return chains


def conforming_bases(patches: Sequence[Patch], chains: Sequence[Chain], elements: Array, degree: int) -> list[Bases]:
    """Bases that hold the knots of all maps along each chain and are no smoother there, but continuous.

    `elements` is (patches, d); a chain gets the largest count among its links.
    """

    def basis(chain: Chain) -> Basis:
        knots, smoothness = _knots_of_maps(patches, chain)
        count = max(int(elements[link[:2]]) for link in chain)
        if _twisted(chain):
            half = subdivide(np.append(knots[knots < 0.5 - SAME_KNOT], 0.5), (count + 1) // 2)
            breaks = np.concatenate([half, 1 - half[-2::-1]])
        else:
            breaks = subdivide(knots, count)
        multiplicity = np.ones(len(breaks), int)
        multiplicity[nearest(breaks, knots)] = np.clip(degree - smoothness, 1, degree)
        return Basis.on(breaks, degree, multiplicity)

    return _along(chains, basis)


def coarser_bases(patches: Sequence[Patch], chains: Sequence[Chain], bases: Sequence[Bases]) -> list[Bases]:
    """The bases without every other break between two knots of the maps."""

    def basis(chain: Chain) -> Basis:
        fine = bases[chain[0].patch][chain[0].axis]
        index, fixed = np.arange(len(fine.breaks)), nearest(fine.breaks, _knots_of_maps(patches, chain)[0])
        keep = (index - fixed[np.searchsorted(fixed, index, side="right") - 1]) % 2 == 0
        if _twisted(chain):
            keep = np.where(index < len(index) / 2, keep, keep[::-1])
        return Basis.on(fine.breaks[keep], fine.degree, fine.multiplicities[keep])

    return _along(chains, basis)


def agree(a: Basis, b: Basis, flipped: bool) -> bool:
    knots = _turned(b, flipped).knots
    return a.degree == b.degree and len(a.knots) == len(knots) and np.abs(a.knots - knots).max() <= SAME_KNOT


def nearest(breaks: Array, points: Array) -> Array:
    """The index of the break next to each point."""
    return np.searchsorted((breaks[1:] + breaks[:-1]) / 2, points)


def _along(chains: Sequence[Chain], basis_of: Callable[[Chain], Basis]) -> list[Bases]:
    """Hand each chain's basis to its links, and collect them by patch."""
    bases: dict[int, dict[int, Basis]] = defaultdict(dict)
    for chain in chains:
        basis = basis_of(chain)
        for link in chain:
            bases[link.patch].setdefault(link.axis, _turned(basis, link.backwards))
    return [tuple(axes[k] for k in sorted(axes)) for _, axes in sorted(bases.items())]


def _knots_of_maps(patches: Sequence[Patch], chain: Chain) -> tuple[Array, Array]:
    """The breaks of all maps along a chain, and the fewest continuous derivatives at each."""
    own = [_turned(patches[link.patch].bases[link.axis], link.backwards) for link in chain]
    knots = np.concatenate([basis.breaks for basis in own])
    smoothness = np.concatenate([basis.degree - basis.multiplicities for basis in own])
    if len(chain) == 1:
        return knots, smoothness
    order = np.argsort(knots)
    starts = np.flatnonzero(np.diff(knots[order], prepend=-1) > SAME_KNOT)
    return np.append(knots[order][starts[:-1]], 1.0), np.minimum.reduceat(smoothness[order], starts)


def _twisted(chain: Chain) -> bool:
    return chain[0]._replace(backwards=True) in chain


def _turned(basis: Basis, backwards: bool) -> Basis:
    return Basis(1 - basis.knots[::-1], basis.degree) if backwards else basis
