"""Finding the sides that coincide, and how they are turned against each other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.splines.basis import cut
from ptsolve.splines.patch import Patch
from ptsolve.splines.sides import Side, close_pairs, points_on


class Interface(NamedTuple):
    """Two sides with the same parametrisation.

    The i-th tangent of `first` runs along the axis `axes[i]` of `second`'s patch, backwards if `flipped[i]`.
    `gap` is the largest distance between the two, from the rounding in a file.
    """

    first: Side
    second: Side
    axes: tuple[int, ...]
    flipped: tuple[bool, ...]
    gap: float = 0.0

    @property
    def sides(self) -> frozenset[Side]:
        return frozenset((self.first, self.second))

    def directions(self) -> Iterator[tuple[int, int, bool]]:
        """For each tangent, its axis in the first and in the second patch, and whether they are opposed."""
        return zip(self.first.tangents(len(self.axes) + 1), self.axes, self.flipped, strict=True)

    def aligned(self, layer: Array) -> Array:
        """An array (m₁, …, m_(d−1), …) on the second side, in the order of the first."""
        order = [sorted(self.axes).index(axis) for axis in self.axes]
        turned = layer.transpose([*order, *range(len(order), layer.ndim)])
        return np.flip(turned, tuple(i for i, flipped in enumerate(self.flipped) if flipped))


def find_interfaces(patches: Sequence[Patch], sides: Sequence[Side]) -> list[Interface]:
    """The interfaces among `sides`. Each side takes its closest match: a thin layer may lie before the next."""
    interfaces, taken = [], set[Side]()
    for match in sorted(_matches(patches, sides), key=lambda match: match.gap):
        if not _back_to_back(patches, match):
            raise InputError(
                f"there is an overlap: {match.first} and {match.second} coincide, with both patches on one side"
            )
        if taken.isdisjoint(match.sides):
            interfaces.append(match)
            taken |= match.sides
    return sorted(interfaces)


def _matches(patches: Sequence[Patch], sides: Sequence[Side]) -> Iterator[Interface]:
    """The pairs that coincide within the tolerance. Only sides with the same centre are compared."""
    middle = [np.array([0.5])] * (patches[0].dimension - 1)
    centres = np.array([points_on(patches[side.patch], side, middle).ravel() for side in sides])
    for i, j in close_pairs(centres, np.array([patches[side.patch].tolerance for side in sides])):
        best = closest_fit(patches, sides[i], sides[j])
        if best.gap <= min(patches[side.patch].tolerance for side in best.sides):
            yield best


def closest_fit(patches: Sequence[Patch], first: Side, second: Side) -> Interface:
    """The orientation in which two sides come closest."""
    d = patches[0].dimension
    orientations = product(permutations(second.tangents(d)), product((False, True), repeat=d - 1))
    best = Interface(first, second, (), (), np.inf)
    for axes, flipped in orientations:
        gap = _gap(patches, Interface(first, second, axes, flipped))
        if gap < best.gap:
            best = Interface(first, second, axes, flipped, gap)
        if gap <= 1e-6 * patches[first.patch].tolerance:
            break
    return best


def _gap(patches: Sequence[Patch], interface: Interface) -> float:
    """The largest distance at equal parameters, on enough points per span to tell two rational maps apart."""
    a, b = patches[interface.first.patch], patches[interface.second.patch]
    on_a, on_b = [], {}
    for k, axis, flipped in interface.directions():
        own, other = a.bases[k], b.bases[axis]
        points = cut(np.union1d(own.breaks, 1 - other.breaks if flipped else other.breaks), own.degree + other.degree)
        on_a.append(points)
        on_b[axis] = 1 - points[::-1] if flipped else points
    x, y = points_on(a, interface.first, on_a), points_on(b, interface.second, [on_b[k] for k in sorted(on_b)])
    return float(np.linalg.norm(x - interface.aligned(y), axis=-1).max())


def _back_to_back(patches: Sequence[Patch], interface: Interface) -> bool:
    """Whether the second patch continues the first, rather than folding back onto it."""
    first, second, d = interface.first, interface.second, patches[0].dimension
    transition = np.zeros((d, d))
    transition[first.axis, second.axis] = 1 if first.end != second.end else -1
    for k, axis, flipped in interface.directions():
        transition[k, axis] = -1 if flipped else 1
    return bool(np.linalg.det(transition) * patches[first.patch].handedness * patches[second.patch].handedness > 0)
