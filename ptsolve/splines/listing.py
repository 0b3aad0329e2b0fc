"""What a geometry file says about its patches, and how that compares with their shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from ptsolve.errors import InputError
from ptsolve.splines.interfaces import Interface, closest_fit
from ptsolve.splines.patch import Patch
from ptsolve.splines.sides import Side

UNNAMED = ""


@dataclass(frozen=True)
class Listing:
    """Pairs of glued sides, and sides and patches by name. Sides under UNNAMED are merely said to be outer ones."""

    interfaces: Sequence[tuple[Side, Side]] = ()
    boundaries: dict[str, tuple[Side, ...]] = field(default_factory=dict)
    subdomains: dict[str, tuple[int, ...]] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def reconciled(
        self, patches: Sequence[Patch], sides: Sequence[Side], found: Sequence[Interface]
    ) -> tuple[list[Interface], list[Side], list[str]]:
        """Of the interfaces `found` among `sides`: those to glue, the sides of slits, and warnings.

        Sides that coincide are a slit only if the file lists interfaces, but these two as boundaries.
        """
        self._require_found(patches, sides, found)
        listed = {frozenset(pair) for pair in self.interfaces}
        outer = {side for sides in self.boundaries.values() for side in sides}
        slits = [i for i in found if listed and i.sides not in listed and i.sides <= outer]
        glued = [i for i in found if i not in slits]
        cases = {
            "the file lists both as boundaries, so they stay apart, as a slit": slits,
            "they are glued, although the file lists a boundary there": [i for i in glued if i.sides & outer],
            "they are glued, although the file's interfaces leave them out": [
                i for i in glued if listed and i.sides not in listed and not i.sides & outer
            ],
        }
        warnings = [f"{_coincide(interfaces)}; {outcome}" for outcome, interfaces in cases.items() if interfaces]
        return glued, [side for slit in slits for side in slit.sides], [*self.warnings, *warnings]

    def named(self, patches: Sequence[Patch], outer: Sequence[Side]) -> dict[str, tuple[Side, ...]]:
        """The boundaries that have a name and an outer side. A lone patch has its sides as 1, 2, … by default."""
        boundaries = {name: sides for name, sides in self.boundaries.items() if name != UNNAMED}
        if not boundaries and len(patches) == 1:
            return {str(side.side + 1): (side,) for side in outer}
        kept = {name: tuple(sorted(set(sides) & set(outer))) for name, sides in boundaries.items()}
        return {name: sides for name, sides in kept.items() if sides}

    def _require_found(self, patches: Sequence[Patch], sides: Sequence[Side], found: Sequence[Interface]) -> None:
        """Refuse a listed interface whose sides differ. Collapsed sides need none."""
        pairs, whole = {interface.sides for interface in found}, set(sides)
        for first, second in self.interfaces:
            if frozenset((first, second)) not in pairs and whole & {first, second}:
                raise InputError(
                    f"the file glues {first} to {second}, but they do not match: points with the same "
                    f"parameters are up to {closest_fit(patches, first, second).gap:.3g} apart"
                )


def _coincide(interfaces: Sequence[Interface]) -> str:
    more = f", as do {len(interfaces) - 1} more pairs" if len(interfaces) > 1 else ""
    return f"{interfaces[0].first} and {interfaces[0].second} coincide{more}"
