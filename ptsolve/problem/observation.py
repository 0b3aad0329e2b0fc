"""The [observation] table, and the measurements that it refers to."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v
from ptsolve.problem.images import Images, masked, read_images, read_source
from ptsolve.problem.keys import MAX_ELEMENTS, formula, key
from ptsolve.problem.mistakes import Mistakes
from ptsolve.readers.image_files import split_dataset
from ptsolve.readers.paths import find
from ptsolve.readers.times import read_times
from ptsolve.splines.patch import SIDES

FILE_KEYS = ("images", "mask", "instants", "time_column")  # these decide the Measurements


@dataclass(frozen=True)
class Observation:
    target: Formula | str = formula("free", "free")
    images: str | tuple[str, ...] | v.Pixels | None = key(v.images, None)
    intervals: tuple[tuple[float, float], ...] | None = key(
        v.list_of(v.list_of(v.non_negative, 2, 2), 1, MAX_ELEMENTS), None
    )
    instants: str | tuple[float, ...] | None = key(
        v.either(v.PATHS, v.text, v.list_of(v.non_negative, 1, MAX_ELEMENTS // 2)), None
    )
    time_column: str | int | None = key(v.either(str, v.text, v.integer(1, 10_000)), None)
    region: Formula | None = formula(None)
    sides: tuple[str, ...] | None = key(v.list_of(v.choice(*SIDES), 1, 6), None)
    mask: str | v.Pixels | None = key(v.image, None)
    noise: float | None = key(v.number(1e-100, 1e100), None)


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the table's files hold. A part that failed to load is None, and recorded among the mistakes."""

    images: Images | None
    instants: tuple[float, ...] | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...] = ()
    account: tuple[str, ...] = ()  # what was understood, in lines for `check`


def load_measurements(observation: Observation, folder: Path, mistakes: Mistakes) -> Measurements:
    images, instants = _images(observation, folder, mistakes), _instants(observation, folder, mistakes)
    if images and instants and len(instants) != len(images.values):
        count = len(images.values)
        mistakes.add("observation.images", f"{images.name}: {count} images, but {len(instants)} instants")
    return Measurements(images, instants, _files(observation, folder) if mistakes.clean("observation") else ())


def _files(observation: Observation, folder: Path) -> tuple[Path, ...]:
    names: list[Any] = [observation.mask, observation.instants]
    names += observation.images if isinstance(observation.images, tuple) else [observation.images]
    return tuple(find(split_dataset(name)[0], folder) for name in names if isinstance(name, str))


def _images(observation: Observation, folder: Path, mistakes: Mistakes) -> Images | None:
    images = None
    if observation.images is not None:
        with mistakes.at("observation.images"):
            images = read_images(observation.images, folder)
    if observation.mask is not None:
        with mistakes.at("observation.mask"):
            mask = read_source(observation.mask, folder)
            images = images and masked(images, mask)
    if images and np.isnan(images.values).all():
        key = "observation.images" if observation.mask is None else "observation.mask"
        mistakes.add(key, f"no voxel of {images.name} is observed: all are NaN or masked")
    return images


def _instants(observation: Observation, folder: Path, mistakes: Mistakes) -> tuple[float, ...] | None:
    instants = observation.instants
    with mistakes.at("observation.instants"):
        if isinstance(instants, str):
            if re.fullmatch(r"[\d.,\s]+", instants):
                raise InputError(f"put the times in brackets, as in [{instants}]")
            times = read_times(find(instants, folder), observation.time_column)
            instants = v.list_of(v.non_negative, 1, MAX_ELEMENTS // 2)(times)
        if instants and len(set(instants)) < len(instants):
            raise InputError(f"the instant {max(instants, key=instants.count):g} occurs twice")
        return instants
    return None


def check_observation(
    observation: Observation, given: set[str], dimension: int, end_time: float | None, mistakes: Mistakes
) -> None:
    """The keys that exclude or need each other. `given` names those that the user set."""
    for first, second in [("intervals", "instants"), ("target", "images"), ("sides", "images")]:
        if first in given and second in given:
            mistakes.add(f"observation.{first}", f"cannot be combined with observation.{second}")
    for word, needed in [("images", "instants"), ("mask", "images"), ("time_column", "instants")]:
        if word in given and needed not in given:
            mistakes.add(f"observation.{word}", f"needs observation.{needed}")
    for start, end in observation.intervals or ():
        if start >= end:
            mistakes.add("observation.intervals", f"[{start:g}, {end:g}] must start before it ends")
        elif end_time and end > end_time * (1 + 1e-12):
            mistakes.add("observation.intervals", f"{end:g} lies past equation.end_time = {end_time:g}")
    for side in observation.sides or ():
        if SIDES.index(side) >= 2 * dimension:
            mistakes.add("observation.sides", f"a {dimension}D domain has no side {side}")
    if observation.region and "t" in observation.region.variables and observation.region.node:
        mistakes.add("observation.region", "must not depend on t; use intervals or instants for times")
