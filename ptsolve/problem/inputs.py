"""Loads what a problem refers to (images, times, geometry) and checks the keys against each other."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from ptsolve.errors import InputError
from ptsolve.problem import values as v
from ptsolve.problem.files import find
from ptsolve.problem.images import Images, masked, read_images, read_source
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.tables import MAX_ELEMENTS, Discretization, Geometry, Observation
from ptsolve.problem.times import read_times
from ptsolve.splines.files import read_patch
from ptsolve.splines.patch import SIDES, Patch
from ptsolve.splines.regularity import check_regularity
from ptsolve.splines.shapes import box, quarter_annulus

DEFAULT_LEVEL = 5
MAX_DEFAULT_ELEMENTS = 2**19
SHORT_AXIS = 16
NEEDS = {"box": "size", "file": "path", "patch": "patch"}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The loaded files. A part that failed to load is None, and recorded among the mistakes."""

    kind: str
    patch: Patch | None
    images: Images | None
    instants: tuple[float, ...] | None
    warnings: tuple[str, ...]


def load_inputs(geometry: Geometry, observation: Observation, folder: Path, mistakes: Mistakes) -> Inputs:
    images, instants = _images(observation, folder, mistakes), _instants(observation, folder, mistakes)
    implied = [kind for kind, word in NEEDS.items() if getattr(geometry, word) is not None]
    kind = geometry.kind or (implied[0] if implied else "image" if observation.images else "quarter-annulus")
    for other in [other for other in implied if other != kind and mistakes.clean("geometry.kind")]:
        mistakes.add(f"geometry.{NEEDS[other]}", f'applies to kind = "{other}" only')
    if kind in NEEDS and kind not in implied and mistakes.clean(f"geometry.{NEEDS[kind]}"):
        mistakes.add(f"geometry.{NEEDS[kind]}", f'is required for kind = "{kind}"')
    patch, warnings = None, []
    if mistakes.clean("geometry") and (kind != "image" or mistakes.clean("observation.images")):
        with mistakes.at(f"geometry.{NEEDS.get(kind, 'kind')}"):
            patch = _patch(kind, geometry, images, folder)
            warnings = [f"geometry: {warning}" for warning in check_regularity(patch)]
    if images and patch:
        with mistakes.at("observation.images"):
            images = _fitted_to(images, patch, kind)
        if images.placement and kind == "box":
            warnings.append('the images fill the box; for their world coordinates use geometry.kind = "image"')
    if images and instants and len(instants) != len(images.values):
        count = len(images.values)
        mistakes.add("observation.images", f"{images.name}: {count} images, but {len(instants)} instants")
    return Inputs(kind, patch, images, instants, tuple(warnings))


def _patch(kind: str, geometry: Geometry, images: Images | None, folder: Path) -> Patch:
    if kind == "image":
        if images is None:
            raise InputError('"image" needs observation.images')
        return images.extent()
    if geometry.path:
        return read_patch(find(geometry.path, folder))
    return box(geometry.size) if geometry.size else geometry.patch or quarter_annulus()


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


def _fitted_to(images: Images, patch: Patch, kind: str) -> Images:
    d = patch.dimension
    if kind not in ("box", "image"):
        raise InputError('images need geometry.kind = "box" or "image"')
    if len(images.shape) < d or prod(images.shape[d:]) > 1:
        raise InputError(f"{images.name} holds images of shape {images.shape}, but the box is {d}D")
    return replace(images, values=images.values.reshape(images.values.shape[: d + 1]))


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


def element_counts(given: Discretization, inputs: Inputs, dimension: int) -> tuple[tuple[int, ...], int]:
    """The counts in space and in time: as given, else from the level, else from the images."""
    count = 2 ** (DEFAULT_LEVEL if given.level is None else given.level)
    elements, steps = (count,) * dimension, count
    if inputs.images and given.level is None:
        # Two voxels per element average some noise away; a short axis gets one. In between, the fit
        # would swing wildly beyond the outermost voxel centres.
        wanted = [n if n <= SHORT_AXIS else min((n + 1) // 2, 1024) for n in inputs.images.shape]
        shrink = min(1.0, (MAX_DEFAULT_ELEMENTS / prod(wanted)) ** (1 / len(wanted)))
        elements = tuple(max(1, round(n * shrink)) for n in wanted)
        steps = max(count, 2 * len(inputs.images.values))
    return given.elements or elements, given.time_elements or steps
