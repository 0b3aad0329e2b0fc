"""Readings at points in space, and the gaps in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief

GAP_STEPS = 4.5
LISTED = 40


def _usual_step(times: Array) -> float:
    return float(np.quantile(np.diff(times), 0.75)) if len(times) > 1 else 0.0


def long_gaps(times: Array, start: float, end: float) -> Array:
    """The intervals (gaps, 2) without a reading that are longer than GAP_STEPS usual steps, and 1% of the whole."""
    ends = np.r_[start, times, end]
    is_long = np.diff(ends) > max(GAP_STEPS * _usual_step(times), (end - start) / 100)
    return np.c_[ends[:-1], ends[1:]][is_long]


def describe_gaps(gaps: Array) -> str:
    start, end = gaps[np.diff(gaps).argmax()]
    return f"{'1 gap,' if len(gaps) == 1 else f'{len(gaps)} gaps, the longest'} from t = {start:g} to {end:g}"


@dataclass(frozen=True, eq=False)
class Readings:
    """`values` (times, sensors) were measured at `points` (sensors, d), and are NaN where missing."""

    names: tuple[str, ...]
    points: Array
    times: Array
    values: Array

    @property
    def counts(self) -> Array:
        """Of each sensor's readings."""
        return np.count_nonzero(~np.isnan(self.values), axis=0)

    def place(self, sensor: int) -> str:
        coordinates = ", ".join(f"{x:g}" for x in self.points[sensor])
        return f"x = {coordinates}" if self.points.shape[1] == 1 else f"({coordinates})"

    def gaps(self, sensor: int, end_time: float) -> Array:
        return long_gaps(self.times[~np.isnan(self.values[:, sensor])], 0.0, end_time)

    def account(self, end_time: float) -> list[str]:
        """What is observed, in lines for `check`."""
        lines = [f"sensors: {self.counts.sum():,} readings from t = {self.times[0]:g} to {self.times[-1]:g}"]
        for i, (name, count) in enumerate(zip(self.names[:LISTED], self.counts, strict=False)):
            line = f"  {name} at {self.place(i)}: {count:,} reading{'s' * int(count != 1)}"
            if len(gaps := self.gaps(i, end_time)):
                line += f"; {describe_gaps(gaps)}"
            lines.append(line)
        return lines + [f"  and {len(self.names) - LISTED:,} more sensors"] * (len(self.names) > LISTED)

    def until(self, end_time: float) -> tuple[Readings, list[str]]:
        """The rows within [0, end_time] that hold a reading, and a warning about readings outside."""
        inside = (self.times >= 0) & (self.times <= end_time * (1 + 1e-12))
        is_read = ~np.isnan(self.values)
        if not is_read[inside & (self.times > 0)].any():
            raise InputError(f"no reading lies between t = 0 and {end_time:g}; see observation.time_origin")
        kept, lost = inside & is_read.any(axis=1), np.count_nonzero(is_read[~inside])
        warnings = [f"{lost:,} readings lie outside the times from 0 to {end_time:g} and are left out"] * bool(lost)
        silent = [name for name, is_heard in zip(self.names, is_read[kept].any(axis=0), strict=True) if not is_heard]
        warnings += [f"no reading of {brief(silent)} lies between t = 0 and {end_time:g}"] * bool(silent)
        return replace(self, times=self.times[kept], values=self.values[kept]), warnings
