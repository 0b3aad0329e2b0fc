"""Images of whole numbers that name regions."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.readers.image_files import read_image
from ptsolve.readers.images.channels import BRIGHTNESS, PALETTE
from ptsolve.readers.images.image import ImageFile, as_floats, in_c_order

WHOLE_TOLERANCE = 1e-2


def read_labels(source: Any, folder: Path) -> ImageFile:
    """A segmentation, from a name, a list of names or an array. Its values are integers, with 0 for NaN."""
    is_named = isinstance(source, str) or (isinstance(source, list | tuple) and source and isinstance(source[0], str))
    file = read_image(source, folder) if is_named else ImageFile("the array", as_floats(np.asarray(source)))
    if BRIGHTNESS in file.notes:
        raise InputError(f"{file.name} is not a segmentation: it holds colours; save it in grey or with a palette")
    with np.errstate(invalid="ignore"):
        labels = file.values.astype(np.int16)
    if not np.array_equal(labels, file.values):
        labels = _rounded(file)
    if not labels.any():
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not all of them zero")
    kept = tuple(warning for warning in file.warnings if warning != PALETTE)
    return replace(file, values=in_c_order(labels), warnings=kept)


def _rounded(file: ImageFile) -> Array:
    """Labels that are large, scaled or NaN. This takes several times as long as small whole numbers do."""
    values = np.nan_to_num(file.values, copy=False, posinf=np.inf, neginf=-np.inf)
    if not (largest := max(values.max(), -values.min())) <= 2**53:
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not {largest:g}")
    # Scaled integers miss a label by up to their step. From a step of ½ on, it could have been another.
    tolerance, labels = max(WHOLE_TOLERANCE, file.step if file.step < 0.5 else 0), np.rint(values)
    if (is_off := np.abs(values - labels) > tolerance).any():
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not {values[is_off][0]:g}")
    return labels.astype(np.int32 if largest < 2**31 - 1 else np.int64)
