"""A domain: patches that are glued along whole sides."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.splines import inversion
from ptsolve.splines.conforming import Chain, conforming_bases, find_chains
from ptsolve.splines.contacts import stray_contact
from ptsolve.splines.corners import reentrant_points
from ptsolve.splines.interfaces import Interface, find_interfaces
from ptsolve.splines.listing import Listing
from ptsolve.splines.patch import SIDES, Patch
from ptsolve.splines.regularity import describe_kink, singularities
from ptsolve.splines.sides import Collapse, Side, collapses


@dataclass(frozen=True, eq=False)
class Domain:
    """Build one with `Domain.of` or `Domain.single`, which check it. Patches count from 0.

    `boundaries` and `subdomains` go by the names or numbers of the file; the boundaries hold outer sides only.
    """

    patches: tuple[Patch, ...]
    interfaces: tuple[Interface, ...] = ()
    collapses: tuple[Collapse, ...] = ()
    boundaries: Mapping[str, tuple[Side, ...]] = field(default_factory=dict)
    subdomains: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def single(cls, patch: Patch) -> Domain:
        return cls.of([patch])

    @classmethod
    def of(cls, patches: Sequence[Patch], listing: Listing | None = None) -> Domain:
        """Find the interfaces from the geometry, compare them with a file's `listing`, and refuse what does not fit."""
        patches, listing = tuple(patches), listing or Listing()
        if len({patch.dimension for patch in patches}) != 1:
            raise InputError("a domain needs one or more patches, all of the same dimension")
        collapsed, singular = _degeneracies(patches)
        sides = cls(patches, (), collapsed).outer
        found = [] if len(patches) == 1 and patches[0].edges is not None else find_interfaces(patches, sides)
        glued, slits, remarks = listing.reconciled(patches, sides, found)
        bare = cls(patches, tuple(glued), collapsed)
        warnings = (*singular, *remarks, *bare._check_contacts(slits))
        return cls(
            patches, bare.interfaces, collapsed, listing.named(patches, bare.outer), listing.subdomains, warnings
        )

    @property
    def dimension(self) -> int:
        return self.patches[0].dimension

    @cached_property
    def outer(self) -> tuple[Side, ...]:
        """The sides that make up the boundary: neither glued nor collapsed."""
        inner = {side for interface in self.interfaces for side in interface.sides} | {c.side for c in self.collapses}
        sides = (Side(index, s) for index in range(len(self.patches)) for s in range(2 * self.dimension))
        return tuple(side for side in sides if side not in inner)

    @property
    def is_plain(self) -> bool:
        """Whether this is one patch without a seam or a collapsed side or edge."""
        return len(self.patches) == 1 and not self.interfaces and not self.collapses

    @cached_property
    def chains(self) -> list[Chain]:
        return find_chains(self.patches, self.interfaces)

    def obstacle_to_strong_form(self) -> str | None:
        """Why the splines on this domain have no square-integrable Laplacian, if so."""
        if len(self.patches) > 1:
            return f"the domain has several patches ({len(self.patches)})"
        for first, second, *_ in self.interfaces:
            return f"the patch is closed: its {SIDES[first.side]} and {SIDES[second.side]} sides coincide"
        return describe_kink(self.patches[0])

    def reentrant_corners(self) -> Array:
        """The corners (n, 2), or points (n, 3) on the edges, with an inner angle above π. Solutions leave H² there."""
        return self._reentrant_corners

    @cached_property
    def _reentrant_corners(self) -> Array:
        if len(self.patches) == 1 and self.patches[0].edges is not None:
            return np.empty((0, self.dimension))
        bases = conforming_bases(self.patches, self.chains, np.ones((len(self.patches), self.dimension), int), 1)
        return reentrant_points(self.patches, bases, self.outer)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """For points (n, d), the patch (n,) and the parameters (n, d) in it; −1 and NaN outside the domain."""
        points = np.asarray(points, float)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(f"points must have shape (n, {self.dimension}), not {points.shape}")
        owner, parameters = np.full(len(points), -1), np.full(points.shape, np.nan)
        crack = max((interface.gap for interface in self.interfaces), default=0.0)
        for index, patch in enumerate(self.patches):
            missing = np.flatnonzero(owner < 0)
            tolerance = max(inversion.TOLERANCE, 4 * crack / patch.diameter)
            parameters[missing] = inversion.locate(patch, points[missing], tolerance)
            owner[missing[~np.isnan(parameters[missing, 0])]] = index
        return owner, parameters

    def to_arrays(self) -> dict[str, Array]:
        """Numeric arrays for a result file. `topology` is JSON, as bytes."""
        names = ("interfaces", "collapses", "boundaries", "subdomains", "warnings")
        topology = {"patches": len(self.patches)} | {name: getattr(self, name) for name in names}
        arrays: dict[str, Array] = {"topology": np.frombuffer(json.dumps(topology).encode(), np.uint8)}
        for i, patch in enumerate(self.patches):
            arrays |= {f"patch_{i}_control_points": patch.control_points, f"patch_{i}_weights": patch.weights}
            arrays |= {f"patch_{i}_knots_{k}": basis.knots for k, basis in enumerate(patch.bases)}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Domain:
        """The inverse of `to_arrays`. The domain was checked when it was built, and is not searched again."""
        topology = json.loads(np.asarray(arrays["topology"]).tobytes())

        def patch(i: int) -> Patch:
            weights = np.asarray(arrays[f"patch_{i}_weights"])
            knots = [arrays[f"patch_{i}_knots_{k}"] for k in range(weights.ndim)]
            return Patch(knots, arrays[f"patch_{i}_control_points"], weights)

        return cls(
            tuple(patch(i) for i in range(topology["patches"])),
            tuple(Interface(Side(*a), Side(*b), tuple(k), tuple(f), gap) for a, b, k, f, gap in topology["interfaces"]),
            tuple(Collapse(index, axis, tuple(place)) for index, axis, place in topology["collapses"]),
            {name: tuple(Side(*side) for side in sides) for name, sides in topology["boundaries"].items()},
            {name: tuple(members) for name, members in topology["subdomains"].items()},
            tuple(topology["warnings"]),
        )

    def _check_contacts(self, slits: Sequence[Side]) -> list[str]:
        """Refuse patches that meet badly or not at all. A lone patch that touches itself is only warned of."""
        contact = stray_contact(self.patches, [side for side in self.outer if side not in slits])
        if contact and len(self.patches) == 1:
            return [f"{contact}. Nothing flows across there"]
        if contact:
            raise InputError(contact)
        joined, pairs = {0}, [{side.patch for side in interface.sides} for interface in self.interfaces]
        while new := set().union(*(pair for pair in pairs if pair & joined)) - joined:
            joined |= new
        if len(joined) < len(self.patches):
            apart = min(set(range(len(self.patches))) - joined)
            raise InputError(f"there is a gap: no chain of shared sides leads from patch 0 to patch {apart}")
        return []


@contextmanager
def naming_patch(index: int, count: int) -> Iterator[None]:
    """Say which of `count` patches an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"patch {index}: {error}" if count > 1 else str(error)) from None


def _degeneracies(patches: Sequence[Patch]) -> tuple[tuple[Collapse, ...], list[str]]:
    """The collapsed sides and edges, and one warning about any other singular points."""
    collapsed, singular = [], {}
    for index, patch in enumerate(patches):
        with naming_patch(index, len(patches)):
            own = collapses(patch, index)
            for warning in singularities(patch, [collapse.window for collapse in own]):
                singular[index] = warning
        collapsed += own
    if len(patches) == 1 or not singular:
        return tuple(collapsed), list(singular.values())
    first, *others = singular
    more = f". The same holds for patch {', '.join(map(str, others))}" if others else ""
    return tuple(collapsed), [f"patch {first}: {singular[first]}{more}"]
