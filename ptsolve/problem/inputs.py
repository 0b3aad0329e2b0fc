"""Loads what a problem refers to (geometry, images, tables) and checks these against each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path

import numpy as np

from ptsolve.errors import InputError
from ptsolve.problem.columns import Column
from ptsolve.problem.domains import geometry_file, load_domain, with_regions
from ptsolve.problem.images import Images
from ptsolve.problem.logs import Logs, load_logs
from ptsolve.problem.mask import Mask, Segmentation, placed, read_segmentation
from ptsolve.problem.measurements import Measurements, load_measurements
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.problem.sensors import Readings
from ptsolve.problem.tables import Geometry
from ptsolve.readers.images.grids import require_same_grid, voxel_text
from ptsolve.readers.series import Series
from ptsolve.splines.domain import Domain
from ptsolve.splines.patch import Patch

NEEDS = {"mask": "mask", "box": "size", "file": "path", "patch": "patch"}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The loaded files, with a `domain` or a `mask`. A part that failed to load is None, and among the mistakes."""

    kind: str
    images: Images | None
    instants: tuple[float, ...] | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    account: tuple[str, ...]
    domain: Domain | None = None
    mask: Mask | None = None
    readings: Readings | None = None
    series: Mapping[Column, Series] = field(default_factory=dict)

    @property
    def patch(self) -> Patch | None:
        """The first of the domain, or the one that the mask's grid fills."""
        return self.domain.patches[0] if self.domain else self.mask.patch if self.mask else None

    def noting(self, other: Logs | Measurements) -> Inputs:
        """With the other's files, warnings and account too."""
        return replace(
            self,
            files=(*self.files, *other.files),
            warnings=(*self.warnings, *other.warnings),
            account=(*self.account, *other.account),
        )


@dataclass(frozen=True)
class Wanted:
    """What other tables ask of the files."""

    columns: tuple[Column, ...]  # as boundary values
    labels: bool  # for a coefficient by region
    surroundings: bool  # the images outside the mask, for exchange


def load_inputs(
    geometry: Geometry, observation: Observation, wanted: Wanted, folder: Path, mistakes: Mistakes
) -> Inputs:
    kind = _kind(geometry, observation, mistakes)
    if kind == "mask":
        inputs, measured = _on_voxels(geometry, observation, wanted, folder, mistakes)
    else:
        measured = load_measurements(observation, folder, mistakes)
        inputs = _on_patches(kind, geometry, measured, folder, mistakes)
    if mistakes.clean("observation", "boundary"):
        options = observation.time_options()
        options = replace(options, origin=measured.origin or options.origin)
        with mistakes.at("observation.sensors" if observation.sensors else "boundary.value"):
            logs = load_logs(observation.sensors, observation.points, wanted.columns, options, folder)
            inputs = replace(inputs.noting(logs), readings=logs.readings, series=logs.series)
    return inputs


def _kind(geometry: Geometry, observation: Observation, mistakes: Mistakes) -> str:
    implied = [kind for kind, word in NEEDS.items() if getattr(geometry, word) is not None]
    kind = geometry.kind or (implied[0] if implied else "image" if observation.images else "quarter-annulus")
    for other in implied:
        if other != kind and (kind, other) != ("mask", "box") and mistakes.clean("geometry.kind"):
            mistakes.add(f"geometry.{NEEDS[other]}", f'applies to kind = "{other}" only')
    has_default = kind == "mask" and (observation.images or observation.mask) is not None
    if kind in NEEDS and kind not in implied and not has_default and mistakes.clean(f"geometry.{NEEDS[kind]}"):
        mistakes.add(f"geometry.{NEEDS[kind]}", f'is required for kind = "{kind}"')
    return kind


def _on_patches(kind: str, geometry: Geometry, measured: Measurements, folder: Path, mistakes: Mistakes) -> Inputs:
    domain, images, warnings = None, measured.images, []
    if mistakes.clean("geometry") and (kind != "image" or mistakes.clean("observation.images")):
        with mistakes.at(f"geometry.{NEEDS.get(kind, 'kind')}"):
            domain = load_domain(kind, geometry, images, folder)
    if domain:
        warnings = [f"geometry: {warning}" for warning in domain.warnings]
        with mistakes.at("geometry.regions"):
            domain = with_regions(domain, geometry.regions)
    if images and domain:
        with mistakes.at("observation.images"):
            if kind not in ("box", "image"):
                raise InputError('images need geometry.kind = "box", "image" or "mask"')
            images = _with_axes(images, domain.dimension)
        if images.placement and images.placement.is_world and kind == "box":
            warnings.append('the images fill the box; for their world coordinates use geometry.kind = "image"')
    files = (geometry_file(geometry.path, folder),) if domain and geometry.path else ()
    return Inputs(kind, images, measured.instants, files, tuple(warnings), (), domain).noting(measured)


def _with_axes(images: Images, d: int) -> Images:
    if len(images.shape) < d or prod(images.shape[d:]) > 1:
        raise InputError(f"{images.name} holds images of shape {images.shape}, but the box is {d}D")
    return replace(images, values=images.values.reshape(images.values.shape[: d + 1]))


def _on_voxels(
    geometry: Geometry, observation: Observation, wanted: Wanted, folder: Path, mistakes: Mistakes
) -> tuple[Inputs, Measurements]:
    key, source, found = "geometry.mask", geometry.mask, None
    if source is None and observation.mask is not None and (geometry.regions or wanted.labels or wanted.surroundings):
        key, source, observation = "observation.mask", observation.mask, replace(observation, mask=None)
    if source is not None:
        with mistakes.at(key):
            found = read_segmentation(source, geometry.regions, wanted.labels, folder)
    elif geometry.regions:
        mistakes.add("geometry.regions", "needs a segmentation as geometry.mask")
    measured = load_measurements(observation, folder, mistakes, found.labels > 0 if found else None)
    images, inputs = measured.images, Inputs("mask", None, measured.instants, (), (), ())
    if measured.covered and source is None:
        found = Segmentation.whole(measured.covered)
    if found and mistakes.clean("geometry", "observation.images"):
        with mistakes.at(key):
            if images:
                require_same_grid(found.file, images.name, images.shape, images.placement)
            mask = placed(found, geometry.size, images)
            if images:
                images = replace(images, values=images.values.reshape(-1, *mask.labels.shape), placement=mask.placement)
            ignored = bool(geometry.size and found.file.placement)
            warnings = ["the voxels fill the box of geometry.size; leave that out for the file's own size"] * ignored
            notes = found.file.files, (*found.file.warnings, *warnings), _account(mask, found.file.name)
            inputs = Inputs("mask", images, measured.instants, *notes, mask=mask)
    return inputs.noting(measured), measured


def _account(mask: Mask, name: str) -> tuple[str, ...]:
    counts = np.bincount(mask.labels.ravel()[mask.voxels])[1:]
    size = voxel_text(mask.placement) if mask.placement else " x ".join(f"{h:g}" for h in np.diag(mask.steps))
    regions = [f"  region {region}: {n:,} voxels" for region, n in zip(mask.regions, counts, strict=True)]
    return (f"domain: {counts.sum():,} voxels of {size}, from {name}", *regions[: 40 if len(regions) > 1 else 0])
