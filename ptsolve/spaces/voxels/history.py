"""Values that the scans give at some voxels: with their gaps filled, and interpolated in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.tables import Side


@dataclass(frozen=True, eq=False)
class History:
    """`values` (times, places) at rising `times`. `bumps` has an entry for each interval between them."""

    times: Array
    values: Array
    is_linear: bool
    bumps: Array

    def weights(self, t: Array) -> Array:
        """The values at t are weights (t, times) @ values. Outside the times they stay as they are.

        In interval k, the bump θ_k·4s(1 − s)·(mean of its two ends) is added, where s runs from 0 to 1.
        """
        from scipy.interpolate import CubicSpline

        times, unit = self.times, np.eye(len(self.times))
        if len(times) == 1:
            return np.ones((len(t), 1))
        t = np.clip(t, times[0], times[-1])
        k = np.minimum(np.searchsorted(times, t, side="right") - 1, len(times) - 2)
        s = ((t - times[k]) / np.diff(times)[k])[:, None]
        plain = (1 - s) * unit[k] + s * unit[k + 1] if self.is_linear else CubicSpline(times, unit, 0, "natural")(t)
        return plain + self.bumps[k, None] * 2 * s * (1 - s) * (unit[k] + unit[k + 1])


def history(side: Side, instants: Sequence[float], values: Array, start: Array | None) -> History:
    """From `values` (instants, places) that are whole or wholly NaN. If none is at t = 0, `start` holds there."""
    order = np.argsort(instants)
    bumps = np.append(side.inflow or np.zeros(len(order) - 1), 0.0)  # each belongs to the scan before it
    is_kept = ~np.isnan(values[order, 0])
    times, values, bumps = np.array(instants)[order][is_kept], values[order[is_kept]].astype(float), bumps[is_kept]
    if times[0] > 0 and start is not None:
        times, values, bumps = np.append(0.0, times), np.vstack([start, values]), np.append(0.0, bumps)
    return History(times, values, side.interpolation == "linear", bumps[:-1])


def filled(values: Array, centres: Sequence[Array], key: str, noun: str) -> tuple[Array, list[str]]:
    """In each row of `values` that has any number, replace NaN by the nearest one; and say how often."""
    is_missing = np.isnan(values)
    if not is_missing.any():
        return values, []
    if is_missing.all():
        raise InputError(f"{key}: the images hold no value at any of the {values.shape[1]:,} {noun}")
    from scipy.spatial import KDTree

    values, points = values.copy(), np.column_stack(centres)
    for row, gaps in zip(values, is_missing, strict=True):
        if gaps.any() and not gaps.all():
            row[gaps] = row[~gaps][KDTree(points[~gaps], balanced_tree=False).query(points[gaps])[1]]
    is_empty = is_missing.all(axis=1)
    some, never = (int(count.sum()) for count in (is_missing[~is_empty].any(axis=0), is_missing.all(axis=0)))
    warnings = []
    if some:
        when = "are missing in some image" if len(values) > 1 else "are missing"
        when += f", and {never:,} are never observed" if never and len(values) > 1 else ""
        warnings.append(f"{key}: {some:,} of the {len(points):,} {noun} {when}; they take the nearest observed value")
    if is_empty.any():
        warnings.append(f"{key}: {is_empty.sum()} of the images hold none of the {noun}, and are left out there")
    return values, warnings
