"""What is wrong or doubtful in the values of images, and the account of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.errors import InputError
from ptsolve.formulas.formula import MAX_MAGNITUDE
from ptsolve.problem.images import Images
from ptsolve.readers.image_files import ImageFile
from ptsolve.readers.images.grids import voxel_text
from ptsolve.readers.stacks import in_turn

LARGE_SHARE = 0.05
LISTED_IMAGES = 40


@dataclass(frozen=True, eq=False)
class Survey:
    """Of the domain's voxels: which are `observed` in any image, how many in each, and how many are always zero."""

    observed: Array
    counts: list[int]
    zeros: int
    total: int


def survey(images: Images, domain: Array | None) -> Survey:
    """In one pass. It refuses infinite values in the domain; outside it they become NaN, in place."""
    size, limit = prod(images.shape), min(MAX_MAGNITUDE, float(np.finfo(images.values.dtype).max))
    inside = np.ones(size, bool) if domain is None else domain.ravel()
    step = max(file.step for file in images.sources)  # scaled integers may only come close to zero
    observed, varies, counts = np.zeros(size, bool), np.zeros(size, bool), [0] * len(images.values)
    for k, image in enumerate(in_turn(flat_rows(images.values))):
        for part in batches(size, 1):
            magnitudes = np.abs(image[part])
            if (is_bad := magnitudes > limit).any():
                if len(bad := part.start + np.flatnonzero(is_bad & inside[part])):
                    voxel = tuple(map(int, np.unravel_index(bad[0], images.shape)))
                    raise InputError(
                        f"{images.labels[k]} holds infinite values, first at voxel {voxel}; mark unobserved "
                        "voxels with NaN, or exclude them with observation.mask"
                    )
                image[part][is_bad] = np.nan
            is_seen = (magnitudes <= limit) & inside[part]
            counts[k] += int(np.count_nonzero(is_seen))
            observed[part] |= is_seen
            varies[part] |= magnitudes > step / 2
    zeros, total = int(np.count_nonzero(observed & ~varies)), int(np.count_nonzero(inside))
    return Survey(observed.reshape(images.shape), counts, zeros, total)


def is_blank(values: Array) -> bool:
    """Whether all are NaN. This seldom touches all of them."""
    flat = values.reshape(-1)
    return all(np.isnan(flat[part]).all() for part in batches(len(flat), 1))


def zero_background(images: Images, found: Survey) -> list[str]:
    """A warning if a large part of what is observed is zero in every image, as NaN is once saved as integers."""
    total, zeros = np.count_nonzero(found.observed), found.zeros
    if len(images.values) < 2 or not LARGE_SHARE * total <= zeros < total:
        return []
    return [
        f"{images.name}: the same {zeros:,} voxels, {100 * zeros // total}% of those observed, are exactly zero in "
        "every scan; if they are background rather than measurements, exclude them with observation.mask"
    ]


def crossed_axes(images: Images, mask: ImageFile) -> list[str]:
    """A warning if a picture meets an array, and equal lengths would hide that their axes are swapped."""
    files = (images.sources[0], mask)
    is_mixed = sum(file.layout == "picture" for file in files) == 1
    if not is_mixed or len(images.shape) < 2 or images.shape[0] != images.shape[1]:
        return []
    return [
        f"of {images.name} and {mask.name}, one is a picture and one an array: x runs along the rows of a picture, "
        "but is the first axis of an array, so one that was made from a picture needs transposing"
    ]


def image_account(images: Images, instants: Sequence[float], unit: str | None, found: Survey) -> list[str]:
    """The grid, and for each image its time, its file and how many voxels are observed."""
    size = f"of {voxel_text(images.placement)}" if images.placement else "with no size in the file"
    notes = "".join(dict.fromkeys(f"; {note}" for file in images.sources for note in file.notes))
    count = len(images.values)
    lines = [f"images: {count} of {' x '.join(map(str, images.shape))} voxels {size}{notes}"]
    for k, t in enumerate(instants):
        if k < LISTED_IMAGES - 1 or k == count - 1:
            when = f"{t:g} {unit or ''}".strip()
            lines.append(f"  t = {when}: {images.labels[k]}, {found.counts[k]:,} of {found.total:,} voxels observed")
        elif k == LISTED_IMAGES - 1:
            lines.append(f"  … {count - LISTED_IMAGES} more")
    return lines
