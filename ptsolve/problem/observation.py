"""The [observation] table, and the measurements that it refers to."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem import screening
from ptsolve.problem import values as v
from ptsolve.problem.images import MAX_INSTANTS, Images, file_warnings, kept_by, read_images, read_source
from ptsolve.problem.instants import checked, crossed_order, for_images
from ptsolve.problem.keys import MAX_ELEMENTS, formula, key
from ptsolve.problem.mistakes import Mistakes
from ptsolve.readers.dates import ORDERS
from ptsolve.readers.images.grids import squeezed
from ptsolve.readers.origins import Origin
from ptsolve.readers.paths import find
from ptsolve.readers.table import TimeOptions
from ptsolve.readers.times import Stamps, about, read_stamps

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


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the table's files hold. A part that failed to load is None, and recorded among the mistakes."""

    images: Images | None
    instants: tuple[float, ...] | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    account: tuple[str, ...] = ()  # what was understood, in lines for `check`
    origin: Origin | None = None  # of a table of instants, for other tables to share


def load_measurements(
    observation: Observation, folder: Path, mistakes: Mistakes, domain: Array | None = None
) -> Measurements:
    """`domain` is true at the voxels that the problem is posed on. Bad values elsewhere become NaN."""
    table, stamps = _stamps(observation, folder, mistakes)
    scans = _images(observation, folder, mistakes, domain, len(stamps.values) if stamps else None)
    images, timed = scans.images, Measurements(None, None, ())
    if images and stamps:
        with mistakes.at("observation.images"):
            stamps = for_images(stamps, images)
    if stamps:
        with mistakes.at("observation.instants"), about(table):
            timed = _instants(observation, stamps)
    warnings, account = [*timed.warnings, *scans.warnings], list(timed.account)
    if images and stamps and timed.instants and mistakes.clean("observation"):
        warnings += crossed_order(stamps, images.labels)
        unit = observation.time_unit or stamps.unit
        account += screening.image_account(images, timed.instants, unit, _on_grid(domain, images))
    files = (*scans.files, *([table] if table else []))
    return Measurements(images, timed.instants, files, tuple(warnings), (*account, *scans.account), timed.origin)


def _stamps(observation: Observation, folder: Path, mistakes: Mistakes) -> tuple[Path | None, Stamps | None]:
    """The table, if there is one, and the times as they are written there or in the list."""
    instants = observation.instants
    if not isinstance(instants, str):
        return None, Stamps(np.array(instants), unit=observation.time_unit) if instants else None
    with mistakes.at("observation.instants"):
        if re.fullmatch(r"[\d.,\s]+", instants):
            raise InputError(f"put the times in brackets, as in [{instants}]")
        if mistakes.clean(*(f"observation.{name}" for name in TIME_KEYS)):
            table = find(instants, folder)
            return table, read_stamps(table, observation.time_options())
    return None, None


def _instants(observation: Observation, stamps: Stamps) -> Measurements:
    options = observation.time_options()
    origin = stamps.origin(options)
    times = stamps.times(origin, options.unit)
    instants = checked(times, stamps, bool(observation.baseline))
    account = [stamps.account(origin, options.unit)] if stamps.sheet or origin.value else []
    account += [f"the baseline at {times.min():g} is taken at t = 0"] if times.min() < 0 else []
    return Measurements(None, instants, (), stamps.warnings, tuple(account), origin if stamps.sheet else None)


def _images(
    observation: Observation, folder: Path, mistakes: Mistakes, domain: Array | None, count: int | None
) -> Measurements:
    scans = Measurements(None, None, ())
    if observation.images is not None:
        with mistakes.at("observation.images"):
            images = read_images(observation.images, folder, observation.frames, count)
            files = tuple(path for file in images.sources for path in file.files)
            scans = Measurements(images, None, files, tuple(file_warnings(images.sources)))
    if observation.mask is not None:
        with mistakes.at("observation.mask"):
            scans = _with_mask(scans, observation.mask, folder)
    if (found := scans.images) and mistakes.clean("observation.mask"):
        with mistakes.at("observation.images"):
            inside = _on_grid(domain, found)
            screening.drop_bad_values(found, inside)
            scans = replace(scans, warnings=(*scans.warnings, *screening.zero_background(found, inside)))
        if all(np.isnan(image).all() for image in found.values):
            key = "observation.images" if observation.mask is None else "observation.mask"
            mistakes.add(key, f"no voxel of {found.name} is observed: all are NaN or masked")
    return scans


def _with_mask(scans: Measurements, source: str | tuple[str, ...] | v.Pixels, folder: Path) -> Measurements:
    """The images have just been read, so they are masked in place."""
    mask = read_source(source, folder)
    if scans.images is None:
        return scans
    np.copyto(scans.images.values, np.nan, where=~kept_by(mask, scans.images))
    warnings = (*scans.warnings, *file_warnings([mask]), *screening.crossed_axes(scans.images, mask))
    return replace(scans, files=(*scans.files, *mask.files), warnings=warnings, account=(f"mask: {mask.name}",))


def _on_grid(domain: Array | None, images: Images) -> Array | None:
    if domain is not None and squeezed(domain.shape) != squeezed(images.shape):
        raise InputError(f"{images.name} has shape {images.shape}, but the domain has {domain.shape}")
    return None if domain is None else np.asarray(domain, bool).reshape(images.shape)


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
