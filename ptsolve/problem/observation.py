"""The [observation] table, and the keys in it that exclude or need each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v
from ptsolve.problem.images import MAX_INSTANTS
from ptsolve.problem.keys import MAX_ELEMENTS, formula, key
from ptsolve.problem.mistakes import Mistakes
from ptsolve.readers.dates import ORDERS
from ptsolve.readers.table import TimeOptions

TIME_KEYS = ("time_column", "time_unit", "time_origin", "rows", "date_order", "decimal_mark")  # as in TimeOptions
FILE_KEYS = ("images", "mask", "frames", "instants", "baseline", "sensors", "points", *TIME_KEYS)


def _part_name(value: Any) -> str:
    return str(value) if isinstance(value, int) else v.text(value).strip().lower()


@dataclass(frozen=True)
class Observation:
    target: Formula | str = formula("free", "free")
    images: str | tuple[str, ...] | v.Pixels | None = key(v.images, None)
    intervals: tuple[tuple[float, float], ...] | None = key(
        v.list_of(v.list_of(v.non_negative, 2, 2), 1, MAX_ELEMENTS), None
    )
    instants: str | tuple[float, ...] | None = key(
        v.either(v.PATHS, v.text, v.list_of(v.non_negative, 1, MAX_INSTANTS)), None
    )
    time_column: str | int | None = key(v.either(str, v.text, v.integer(1, 10_000)), None)
    region: Formula | None = formula(None)
    sides: tuple[str, ...] | None = key(v.list_of(_part_name, 1, 4096), None)
    mask: str | tuple[str, ...] | v.Pixels | None = key(v.images, None)
    noise: float | None = key(v.number(1e-100, 1e100), None)
    frames: tuple[int, ...] | None = key(v.frame_range, None)
    time_unit: str | None = key(v.time_unit, None)
    time_origin: str | float | None = key(v.time_origin, None)
    baseline: bool | None = key(v.boolean, None)
    rows: dict[str, Any] | None = key(v.rows, None)
    date_order: str | None = key(v.choice(*ORDERS), None)
    decimal_mark: str | None = key(v.choice(".", ","), None)
    sensors: str | None = key(v.text, None)
    points: dict[str, tuple[float, ...]] | None = key(
        v.table_of(v.one_or_list(v.number(-1e15, 1e15), 3), "{ T1 = [6.0], T2 = [13.0] }"), None
    )

    def time_options(self) -> TimeOptions:
        return TimeOptions(*(getattr(self, name) for name in TIME_KEYS))


def check_observation(
    observation: Observation, given: set[str], has_series: bool, end_time: float | None, mistakes: Mistakes
) -> None:
    """The keys that exclude or need each other. `given` names those that the user set."""
    others = [(word, "sensors") for word in ("target", "images", "instants", "intervals", "region", "sides")]
    for first, second in [("intervals", "instants"), ("target", "images"), ("sides", "images"), *others]:
        if first in given and second in given:
            mistakes.add(f"observation.{first}", f"cannot be combined with observation.{second}")
    needs = {"images": "instants", "mask": "images", "frames": "images", "baseline": "instants"}
    needs |= {"sensors": "points", "points": "sensors"}
    for word, needed in (needs | dict.fromkeys(() if has_series else TIME_KEYS, "instants")).items():
        if word in given and needed not in given:
            mistakes.add(f"observation.{word}", f"needs observation.{needed}")
    if observation.rows and isinstance(observation.instants, tuple) and not has_series:
        mistakes.add("observation.rows", "needs a table as observation.instants, not a list")
    for start, end in observation.intervals or ():
        if start >= end:
            mistakes.add("observation.intervals", f"[{start:g}, {end:g}] must start before it ends")
        elif end_time and end > end_time * (1 + 1e-12):
            mistakes.add("observation.intervals", f"{end:g} lies past equation.end_time = {end_time:g}")
    if observation.region and "t" in observation.region.variables and observation.region.node:
        mistakes.add("observation.region", "must not depend on t; use intervals or instants for times")
