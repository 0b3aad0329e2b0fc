"""The [boundary] table: its parts, their conditions, and the sides of patches that they cover."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem.columns import Column
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.tables import Side, read_table, unknown_key
from ptsolve.splines import sides as geometric
from ptsolve.splines.domain import Domain
from ptsolve.splines.patch import SIDES

REST = "rest"
SIDE_KEYS = [field.name for field in fields(Side)]
NEEDED_BY = {"gamma": "robin", "transfer": "exchange"}
SAMPLES = (np.arange(8) + 0.5) / 8

Boundary = dict[str, Side]
"""Conditions by the names of their parts. Where parts overlap, the later one holds."""


@dataclass(frozen=True)
class Conditions:
    """[boundary] itself, and each table in it with what it inherits."""

    shared: Side
    named: Boundary

    @property
    def columns(self) -> tuple[Column, ...]:
        values = (side.value for side in (self.shared, *self.named.values()))
        return tuple(dict.fromkeys(value for value in values if isinstance(value, Column)))


def read_conditions(given: Mapping[str, Any], mistakes: Mistakes) -> Conditions:
    tables = {
        name: own
        for name, own in given.items()
        if name not in SIDE_KEYS and (name in SIDES or isinstance(own, Mapping))
    }
    shared = read_table(Side, "boundary", {k: x for k, x in given.items() if k not in tables}, mistakes)
    if shared.where or shared.sides:
        mistakes.add("boundary.where", "belongs in a table of its own, as in [boundary.inlet]")
    named = {}
    for name, own in tables.items():
        if not isinstance(own, Mapping):
            mistakes.add(f"boundary.{name}", f"must be a table, as in [boundary.{name}]")
        elif own:
            override = read_table(Side, f"boundary.{name}", own, mistakes)
            named[name] = Side(**{word: getattr(override if word in own else shared, word) for word in SIDE_KEYS})
            for word, kind in NEEDED_BY.items():
                if word in own and named[name].kind != kind:
                    mistakes.add(f"boundary.{name}.{word}", f'applies to kind = "{kind}" only')
    return Conditions(shared, named)


def on_voxels(conditions: Conditions, dimension: int, mistakes: Mistakes) -> Boundary:
    for name, side in conditions.named.items():
        if side.where is None:
            _check_name(name, SIDES[: 2 * dimension], dimension, mistakes)
    return {REST: conditions.shared, **conditions.named}


def on_patches(conditions: Conditions, domain: Domain, mistakes: Mistakes) -> Boundary:
    """One patch gets a part for each of SIDES. On several, each part lists its `sides`, and none overlap."""
    owner = dict.fromkeys(domain.outer, REST)
    for name, side in conditions.named.items():
        if side.where or side.sides or _check_name(name, _names(domain), domain.dimension, mistakes):
            with mistakes.at(f"boundary.{name}"):
                owner |= dict.fromkeys(sides_named(name, side, domain), name)
    parts = {REST: conditions.shared, **conditions.named}
    if len(domain.patches) == 1:
        own = [parts[owner.get(geometric.Side(0, k), REST)] for k in range(2 * domain.dimension)]
        return {name: replace(side, where=None, sides=None) for name, side in zip(SIDES, own, strict=False)}
    covered = {name: tuple((s.patch, s.side) for s in owner if owner[s] == name) for name in parts}
    return {name: replace(side, where=None, sides=covered[name]) for name, side in parts.items() if covered[name]}


def covered_sides(boundary: Boundary, domain: Domain) -> dict[str, tuple[geometric.Side, ...]]:
    """The outer sides of each part that has any, for a result of `on_patches`."""
    listed = {name: side.sides or ((0, SIDES.index(name)),) for name, side in boundary.items()}
    outer = {
        name: tuple(geometric.Side(*pair) for pair in pairs if pair in domain.outer) for name, pairs in listed.items()
    }
    return {name: sides for name, sides in outer.items() if sides}


def _names(domain: Domain) -> list[str]:
    return [*SIDES[: 2 * domain.dimension], *(name.lower() for name in domain.boundaries)]


def _check_name(name: str, known: Sequence[str], dimension: int, mistakes: Mistakes) -> bool:
    if name in SIDES and name not in known:
        mistakes.add(f"boundary.{name}", f"a {dimension}D domain has no such side")
    elif name not in known:
        mistakes.add("", f"{unknown_key(f'boundary.{name}', list(known))}; a part of your own needs a formula `where`")
    return name in known


def sides_named(name: str, condition: Side | None, domain: Domain) -> tuple[geometric.Side, ...]:
    """By the part's formula or list, the file's name, or one of SIDES: on several patches, of their bounding box."""
    in_file = {key.lower(): sides for key, sides in domain.boundaries.items()}
    if condition and condition.where:
        sides = tuple(side for side in domain.outer if _holds(condition.where, side, domain))
    elif condition and condition.sides:
        sides = tuple(geometric.Side(*pair) for pair in condition.sides)
    elif name in in_file:
        sides = in_file[name]
    elif name not in _names(domain):
        what = f"a {domain.dimension}D domain has no side" if name in SIDES else "the boundary has no part"
        raise InputError(f"{what} {name}; it has {', '.join(_names(domain))}")
    elif len(domain.patches) == 1:
        sides = (geometric.Side(0, SIDES.index(name)),)
    else:
        sides = _at_extreme(*divmod(SIDES.index(name), 2), domain)
    if inner := [side for side in sides if side not in domain.outer]:
        if len(domain.patches) == 1 and condition and condition.kind == "dirichlet" and not domain.interfaces:
            return sides
        raise InputError(f"{inner[0]} is not on the boundary: it is glued to another, collapsed, or does not exist")
    if not sides:
        raise InputError("covers no side of any patch")
    return sides


def _points(side: geometric.Side, domain: Domain) -> Any:
    along = [SAMPLES] * (domain.dimension - 1)
    return geometric.points_on(domain.patches[side.patch], side, along).reshape(-1, domain.dimension).T


def _holds(where: Formula, side: geometric.Side, domain: Domain) -> bool:
    holds = where(0.0, tuple(_points(side, domain))) != 0
    if holds.any() != holds.all():
        raise InputError(f"`where` holds on only a part of {side}; a condition covers whole sides, so split the patch")
    return bool(holds.all())


def _at_extreme(axis: int, end: int, domain: Domain) -> tuple[geometric.Side, ...]:
    reach = {side: (2 * end - 1) * _points(side, domain)[axis] for side in domain.outer}
    edge = max(x.max() for x in reach.values()) - 1e-8 * max(patch.diameter for patch in domain.patches)
    return tuple(side for side, x in reach.items() if x.min() >= edge)


def check_conditions(
    conditions: Conditions, boundary: Boundary, scans: Sequence[float] | None, is_mask: bool, mistakes: Mistakes
) -> None:
    """`scans` are the instants of images that may serve as values."""
    if not mistakes.clean("boundary"):
        return
    for name, side in boundary.items():
        table = f"boundary.{name}" if name in conditions.named else "boundary"
        for word, kind in NEEDED_BY.items():
            if side.kind == kind and getattr(side, word) is None:
                mistakes.add(f"{table}.{word}", f"{'a Robin' if kind == 'robin' else 'an exchange'} side requires it")
        if side.value != "images":
            continue
        if not scans:
            mistakes.add(f"{table}.value", '"images" needs observation.images')
        elif side.kind == "exchange" and not is_mask:
            mistakes.add(f"{table}.value", '"images" for exchange are read outside the domain, so they need a mask')
        elif side.kind not in ("dirichlet", "exchange"):
            mistakes.add(f"{table}.value", '"images" applies to kind = "dirichlet" or "exchange"; a wall has value 0')
        elif side.inflow and len(side.inflow) != len(scans) - 1:
            mistakes.add(
                f"{table}.inflow", f"needs one number for each of the {len(scans) - 1} intervals between scans"
            )
    for word, kind in NEEDED_BY.items():
        if getattr(conditions.shared, word) is not None and all(side.kind != kind for side in boundary.values()):
            mistakes.add(f"boundary.{word}", f'applies to kind = "{kind}" only, and no side is of that kind')
    if conditions.shared.inflow and all(side.value != "images" for side in boundary.values()):
        mistakes.add("boundary.inflow", 'applies to value = "images" only')
