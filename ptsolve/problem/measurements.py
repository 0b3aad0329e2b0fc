"""Loads the images and instants that [observation] refers to."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem import screening
from ptsolve.problem.images import Images, Source, file_warnings, kept_by, read_images, read_source
from ptsolve.problem.instants import checked, crossed_order, for_images
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import TIME_KEYS, Observation
from ptsolve.readers.images.grids import squeezed
from ptsolve.readers.images.image import ImageFile
from ptsolve.readers.origins import Origin
from ptsolve.readers.paths import find
from ptsolve.readers.stacks import in_turn
from ptsolve.readers.times import Stamps, about, read_stamps


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the table's files hold. A part that failed to load is None, and recorded among the mistakes."""

    images: Images | None = None
    instants: tuple[float, ...] | None = None
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    account: tuple[str, ...] = ()  # what was understood, in lines for `check`
    origin: Origin | None = None  # of a table of instants, for other tables to share
    covered: ImageFile | None = None  # true where the mask keeps any instant, or without one where any is observed


def load_measurements(
    observation: Observation, folder: Path, mistakes: Mistakes, domain: Array | None = None
) -> Measurements:
    """`domain` is true at the voxels that the problem is posed on. Bad values elsewhere become NaN."""
    table, stamps = _stamps(observation, folder, mistakes)
    scans, survey = _images(observation, folder, mistakes, domain, len(stamps.values) if stamps else None)
    images, timed = scans.images, Measurements()
    if images and stamps:
        with mistakes.at("observation.images"):
            stamps = for_images(stamps, images)
    if stamps:
        with mistakes.at("observation.instants"), about(table):
            timed = _instants(observation, stamps)
    warnings, account = [*timed.warnings, *scans.warnings], list(timed.account)
    if images and survey and stamps and timed.instants and mistakes.clean("observation"):
        warnings += crossed_order(stamps, images.labels)
        unit = observation.time_unit or stamps.unit
        account += screening.image_account(images, timed.instants, unit, survey)
    files = (*scans.files, *([table] if table else []))
    account += scans.account
    return Measurements(images, timed.instants, files, tuple(warnings), tuple(account), timed.origin, scans.covered)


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
) -> tuple[Measurements, screening.Survey | None]:
    scans, survey = Measurements(), None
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
            survey = screening.survey(found, _on_grid(domain, found))
            scans = replace(
                scans,
                warnings=(*scans.warnings, *screening.zero_background(found, survey)),
                covered=scans.covered or ImageFile(found.name, survey.observed, found.placement),
            )
        if screening.is_blank(found.values):
            key = "observation.images" if observation.mask is None else "observation.mask"
            mistakes.add(key, f"no voxel of {found.name} is observed: all are NaN or masked")
    return scans, survey


def _with_mask(scans: Measurements, source: Source, folder: Path) -> Measurements:
    """The images have just been read, so they are masked in place."""
    mask, images = read_source(source, folder), scans.images
    if images is None:
        return scans
    kept = kept_by(mask, images)
    for image, is_kept in zip(in_turn(images.values), np.broadcast_to(kept, images.values.shape), strict=True):
        np.copyto(image, np.nan, where=~is_kept)
    return replace(
        scans,
        files=(*scans.files, *mask.files),
        warnings=(*scans.warnings, *file_warnings([mask]), *screening.crossed_axes(images, mask)),
        account=(f"mask: {mask.name}",),
        covered=ImageFile(mask.name, kept.reshape(-1, *images.shape).any(axis=0), images.placement),
    )


def _on_grid(domain: Array | None, images: Images) -> Array | None:
    if domain is not None and squeezed(domain.shape) != squeezed(images.shape):
        raise InputError(f"{images.name} has shape {images.shape}, but the domain has {domain.shape}")
    return None if domain is None else np.asarray(domain, bool).reshape(images.shape)
