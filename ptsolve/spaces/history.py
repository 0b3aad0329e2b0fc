"""Values that the scans give at some voxels, interpolated in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import ALONE, Ranks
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
        times, unit = self.times, np.eye(len(self.times))
        if len(times) == 1:
            return np.ones((len(t), 1))
        t = np.clip(t, times[0], times[-1])
        k = np.minimum(np.searchsorted(times, t, side="right") - 1, len(times) - 2)
        s = ((t - times[k]) / np.diff(times)[k])[:, None]
        plain = (1 - s) * unit[k] + s * unit[k + 1]
        if not self.is_linear:
            bends, h = _second_derivatives(times), np.diff(times)[k, None]
            plain -= h**2 / 6 * s * (1 - s) * ((2 - s) * bends[k] + (1 + s) * bends[k + 1])
        return plain + self.bumps[k, None] * 2 * s * (1 - s) * (unit[k] + unit[k + 1])


def _second_derivatives(times: Array) -> Array:
    """Of the natural cubic spline at the times, as a matrix on its values. scipy.interpolate is slow to import."""
    h, bends = np.diff(times), np.zeros((len(times), len(times)))
    if len(times) > 2:
        slopes = np.diff(np.eye(len(times)), axis=0) / h[:, None]
        bands = np.array([h[:-1], 2 * (h[:-1] + h[1:]), h[1:]])
        bends[1:-1] = solve_banded((1, 1), bands, 6 * np.diff(slopes, axis=0))
    return bends


def history(side: Side, instants: Sequence[float], values: Array, start: Array | None, ranks: Ranks = ALONE) -> History:
    """From `values` (instants, places) that are whole or wholly NaN. If none is at t = 0, `start` holds there."""
    order = np.argsort(instants)
    bumps = np.append(side.inflow or np.zeros(len(order) - 1), 0.0)  # each belongs to the scan before it
    is_kept = ranks.sum(np.isnan(values[:, :1]).sum(axis=1))[order] == 0
    times, values, bumps = np.array(instants)[order][is_kept], values[order[is_kept]].astype(float), bumps[is_kept]
    if times[0] > 0 and start is not None:
        times, values, bumps = np.append(0.0, times), np.vstack([start, values]), np.append(0.0, bumps)
    return History(times, values, side.interpolation == "linear", bumps[:-1])
