"""The tracer budget of a domain of voxels: the equation, summed over each region and integrated from t = 0.

    amount(t) − amount(0) = entered + received − cleared + supplied + explained

Prescribed voxels belong to their region, but obey no equation: neither source nor control acts in them. Whatever
they need to keep their values, as they fill, clear and pass tracer on, has entered through the surface.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.errors import InputError
from ptsolve.results.regions import Groups, groups_of
from ptsolve.results.view import View
from ptsolve.spaces.forcing import Forcing
from ptsolve.spaces.voxels.space import VoxelSpace
from ptsolve.splines.basis import gauss_rule
from ptsolve.time.basis import Time

SIGNS = {"entered": 1, "received": 1, "cleared": -1, "supplied": 1, "explained": 1}
BATCH_ENTRIES = 2**24


def budget_rows(view: View, times: Sequence[float], labels: str | None) -> list[dict[str, Any]]:
    """One row per time and region or label."""
    groups, terms = budget(view, times, labels)
    return [
        {"time": t, "label": name, "voxels": groups.counts[k]} | {term: own[i, k] + 0.0 for term, own in terms.items()}
        for i, t in enumerate(times)
        for k, name in enumerate(groups.names)
    ]


def budget(view: View, times: Sequence[float], labels: str | None = None) -> tuple[Groups, dict[str, Array]]:
    """The regions, and the terms (times, regions) as signal times volume."""
    space, time = view.model.space, view.model.time
    if not isinstance(space, VoxelSpace):
        raise InputError('a budget needs a domain of voxels, as from geometry.kind = "mask"')
    groups, t = groups_of(view, labels), np.array(times, float)
    value, (integral, psi) = time.basis.collocation(t).toarray(), _integrals(time, t)
    change = value - np.eye(1, time.basis.size)
    of_y, forced = _sums_of_state(view, space, groups), _sums_of_drives(view, space, groups, psi)
    restored, restored_there = np.multiply.outer(t, _sums_of_background(view, space, groups)).swapaxes(0, 1)
    inflow = sum(own for name, own in forced.items() if name.startswith("boundary")) - integral @ of_y["lost"]
    terms = {
        "amount": value @ of_y["amount"],
        "prescribed": value @ of_y["prescribed"],
        "entered": inflow + change @ of_y["prescribed"] + integral @ of_y["drained"] - restored_there,
        "received": integral @ of_y["received"],
        "cleared": integral @ of_y["cleared"] - restored,
        "supplied": forced.get("source", np.zeros_like(restored)),
        "explained": change @ of_y["rate"] + integral @ of_y["value"] - sum(forced.values()),
    }
    terms["imbalance"] = change @ of_y["amount"] - sum(sign * terms[name] for name, sign in SIGNS.items())
    return groups, {name: space.grid.volume * own for name, own in terms.items()}


def _integrals(time: Time, times: Array) -> tuple[Array, Array]:
    """From 0 to each time, of the state's and of the control's functions: (times, functions) both."""
    ends = np.union1d(time.basis.breaks, times)
    points, weights = gauss_rule(ends[:-1], ends[1:], time.basis.degree + 1)
    until = weights * (points < times[:, None])
    return until @ time.basis.collocation(points), until @ time.orthonormal(points).T


def _sums_of_state(view: View, space: VoxelSpace, groups: Groups) -> dict[str, Array]:
    """All that is linear in y, for each row of its coefficients: (functions in time, regions).

    `drained` leaves the prescribed voxels, and `rate` and `value` are the two parts of the solver's own Ly.
    """
    A, control, rows = space.operator, space.control, np.eye(view.model.time.basis.size)
    spreading, free, fixed = A.between_voxels(), slice(space.unknowns), slice(space.unknowns, None)

    def sums(y: Array) -> dict[str, Array]:
        given, cleared, zero = spreading @ y, A.material.reaction * y, np.zeros((1, len(y)))
        lost = (groups.sums(flux.loss * y[flux.voxels], flux.voxels) for flux in A.fluxes.values())
        return {
            "amount": groups.sums(y),
            "prescribed": groups.sums(y[fixed], fixed),
            "received": -groups.sums(given) * (len(groups.names) > 1 or groups.counts[0] < len(y)),
            "cleared": groups.sums(cleared),
            "drained": groups.sums(given[fixed] + cleared[fixed], fixed),
            "lost": sum(lost, np.zeros(len(groups.names))),
            "rate": groups.sums(y[free], free),
            "value": groups.sums(control.L(zero, y[None])[0], free) / control.root,
        }

    found = [sums(view.fields.state_rows(row[None])[0]) for row in rows]
    return {name: np.array([own[name] for own in found]) for name in found[0]}


def _sums_of_drives(view: View, space: VoxelSpace, groups: Groups, psi: Array) -> dict[str, Array]:
    """Each part of the right-hand side as the solver has it, integrated in time: (times, regions)."""
    found = {}
    for name, drive in space.drives().items():
        sums: list[Array] = []
        for part in batches(len(psi), space.unknowns, BATCH_ENTRIES):
            loads = np.zeros((len(psi[part]), space.unknowns))
            forcing = Forcing({name: drive}, view.model.time, psi[part], view.fields.stored_forcing)
            forcing.subtract_from(loads, slice(None))
            sums += [groups.sums(load, slice(space.unknowns)) for load in loads]
        found[name] = -np.array(sums) / space.control.root
    return found


def _sums_of_background(view: View, space: VoxelSpace, groups: Groups) -> Array:
    """c·b over all voxels and over the prescribed ones, (2, regions)."""
    background, fixed = view.result.problem["equation"].get("background", 0.0), slice(space.unknowns, None)
    rates = np.broadcast_to(background * space.operator.material.reaction, space.size)
    return np.array([groups.sums(rates), groups.sums(rates[fixed], fixed)])
