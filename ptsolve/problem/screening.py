"""What is wrong or doubtful in the values of images, and the account of them."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import MAX_MAGNITUDE
from ptsolve.problem.images import Images
from ptsolve.readers.image_files import ImageFile
from ptsolve.readers.images.grids import voxel_text

LARGE_SHARE = 0.05
LISTED_IMAGES = 40


def drop_bad_values(images: Images, domain: Array | None) -> None:
    """Refuse infinite values in the domain. Outside it they become NaN, in place."""
    limit = min(MAX_MAGNITUDE, float(np.finfo(images.values.dtype).max))
    for label, image in zip(images.labels, images.values, strict=True):
        if (is_bad := np.abs(image) > limit).any():
            if len(inside := np.argwhere(is_bad if domain is None else is_bad & domain)):
                raise InputError(
                    f"{label} holds infinite values, first at voxel {tuple(inside[0].tolist())}; mark unobserved "
                    "voxels with NaN, or exclude them with observation.mask"
                )
            image[is_bad] = np.nan


def zero_background(images: Images, domain: Array | None) -> list[str]:
    """A warning if a large part of what is observed is zero in every image, as NaN is once saved as integers."""
    step = max(file.step for file in images.sources)  # scaled integers may only come close to zero
    observed, varies = np.zeros(images.shape, bool), np.zeros(images.shape, bool)
    for image in images.values:
        observed |= ~np.isnan(image)
        varies |= np.abs(image) > step / 2
    if domain is not None:
        observed &= domain
    total, zeros = np.count_nonzero(observed), np.count_nonzero(observed & ~varies)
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


def image_account(images: Images, instants: Sequence[float], unit: str | None, domain: Array | None) -> list[str]:
    """The grid, and for each image its time, its file and how many voxels are observed."""
    size = f"of {voxel_text(images.placement)}" if images.placement else "with no size in the file"
    notes = "".join(dict.fromkeys(f"; {note}" for file in images.sources for note in file.notes))
    count, total = len(images.values), prod(images.shape) if domain is None else np.count_nonzero(domain)
    lines = [f"images: {count} of {' x '.join(map(str, images.shape))} voxels {size}{notes}"]
    for k, t in enumerate(instants):
        if k < LISTED_IMAGES - 1 or k == count - 1:
            is_seen = ~np.isnan(images.values[k])
            observed = np.count_nonzero(is_seen if domain is None else is_seen & domain)
            when = f"{t:g} {unit or ''}".strip()
            lines.append(f"  t = {when}: {images.labels[k]}, {observed:,} of {total:,} voxels observed")
        elif k == LISTED_IMAGES - 1:
            lines.append(f"  … {count - LISTED_IMAGES} more")
    return lines
