"""Loads what a problem refers to (images, times, geometry) and checks the keys against each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.problem.images import Images
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import Observation, load_measurements
from ptsolve.problem.tables import Discretization, Geometry
from ptsolve.readers.geometry import read_patch
from ptsolve.readers.paths import find
from ptsolve.splines.patch import Patch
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
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    account: tuple[str, ...]


def load_inputs(geometry: Geometry, observation: Observation, folder: Path, mistakes: Mistakes) -> Inputs:
    measured = load_measurements(observation, folder, mistakes)
    images = measured.images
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
    files = (*measured.files, *([find(geometry.path, folder)] if patch and geometry.path else []))
    return Inputs(kind, patch, images, measured.instants, files, (*measured.warnings, *warnings), measured.account)


def _patch(kind: str, geometry: Geometry, images: Images | None, folder: Path) -> Patch:
    if kind == "image":
        if images is None:
            raise InputError('"image" needs observation.images')
        return images.extent()
    if geometry.path:
        return read_patch(find(geometry.path, folder))
    return box(geometry.size) if geometry.size else geometry.patch or quarter_annulus()


def _fitted_to(images: Images, patch: Patch, kind: str) -> Images:
    d = patch.dimension
    if kind not in ("box", "image"):
        raise InputError('images need geometry.kind = "box" or "image"')
    if len(images.shape) < d or prod(images.shape[d:]) > 1:
        raise InputError(f"{images.name} holds images of shape {images.shape}, but the box is {d}D")
    return replace(images, values=images.values.reshape(images.values.shape[: d + 1]))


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
