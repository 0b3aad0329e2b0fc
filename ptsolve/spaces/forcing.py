"""The right-hand side of the equation, in the control space."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ptsolve.arrays import Array
from ptsolve.spaces.samples import Products
from ptsolve.time.basis import Time


@dataclass(frozen=True, eq=False)
class Drive:
    """One part of it, such as the source or the flux through a side.

    `rows(time, weights)` gives combinations (rows, control functions in time) of its projection in time, in any
    shape, and `subtract(loads, rows)` takes such rows from the equation's loads. It has `rank` fields of `size`
    numbers, or one per row if the rank is None. A result file holds it unless the problem's tables say what it is.
    The ranks in space divide the fields along their first axis.
    """

    rows: Callable[[Time, Array], Products]
    subtract: Callable[[Array, Array], None]
    size: int
    rank: int | None
    is_stored: bool


class Forcing:
    """The drives, for some combinations `weights` of the control's functions in time. `stored` replaces drives."""

    def __init__(
        self, drives: Mapping[str, Drive], time: Time, weights: Array, stored: Mapping[str, Products] | None = None
    ) -> None:
        self._drives = drives
        self.parts = {
            name: stored[name].combined(weights) if stored and name in stored else drive.rows(time, weights)
            for name, drive in drives.items()
        }

    def subtract_from(self, loads: Array, part: slice) -> None:
        """Subtract some of the rows from loads (rows, control size)."""
        for name, products in self.parts.items():
            self._drives[name].subtract(loads, products[part])
