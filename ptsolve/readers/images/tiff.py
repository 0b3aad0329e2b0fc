"""TIFF pictures and stacks, also of ImageJ and OME, through tifffile. x runs along a row, and y down from the top."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.extras import install_command, require
from ptsolve.readers.images.channels import choices, grey, one_channel
from ptsolve.readers.images.image import ImageFile, Request, as_floats, float_type, require_size
from ptsolve.readers.images.tiff_scales import placement_of

MINISWHITE, RGB, YCBCR = 0, 2, 6  # photometric interpretations
DAMAGE = re.compile(r"page offset|corrupt|missing|circular|failed to (read|reshape)|invalid.*(StripOff|TileOff|ByteCo)")


def read(request: Request) -> ImageFile:
    tifffile, chosen = require("tifffile"), choices(request.part, ("channel", "series"))
    with _refusing_damage(), tifffile.TiffFile(request.path) as file:
        parts = _series(file, chosen.get("series"))
        first, pages = parts[0], [page for series in parts for page in _pages(series)]
        require_size([len(parts), *first.shape])
        float_type(first.dtype)
        arrays = [_decoded(tifffile, series, request.path) for series in parts]
        values, axes = (arrays[0], first.axes) if len(parts) == 1 else (np.stack(arrays), "I" + first.axes)
        image, axes = _one_value(request, values, axes, first.keyframe.photometric, chosen.get("channel"))
        image = _ordered(_calibrated(image, file.imagej_metadata or {}), axes, request.is_series)
        placement = placement_of(file, first.keyframe, chosen.get("series", 0), image.space_axes or 3)
        files = tuple(dict.fromkeys(Path(page.parent.filehandle.path) for page in pages))
    return replace(image, placement=placement, files=files)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs damage and carries on, with fewer pages or with zeros."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(2**62)
    logger.addHandler(handler)
    propagates, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagates
    for record in handler.buffer:
        if record.levelno >= logging.WARNING and DAMAGE.search(record.getMessage()):
            raise ValueError(re.sub(r"<[^>]*> ?", "", record.getMessage()))


def _series(file: Any, index: int | None) -> list[Any]:
    """The one image; or equal ones that were appended to the file in turn."""
    found = file.series
    if index is not None:
        if index >= len(found):
            raise InputError(f"it has no series {index + 1}, only {len(found)}")
        return [found[index]]
    found = [series for series in found if not series.keyframe.is_reduced] or found
    if not found:
        raise ValueError("it holds no image")
    if len(found) > 1 and (file.is_ome or len({(series.shape, series.dtype) for series in found}) > 1):
        shapes = [series.shape for series in found[:8]]
        raise InputError(
            f"it holds {len(found)} series, of shapes {shapes}; choose one by adding :series=1 to the name"
        )
    return found


def _pages(series: Any) -> list[Any]:
    """A series' pages, once it is sure that all their data are there."""
    require_size(series.shape)
    pages = list(series.pages)
    for page in pages:
        if page is None:
            raise InputError("some of its planes are missing; an OME-TIFF needs all the files that it refers to")
        ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)]
        is_short = page.keyframe.compression == 1 and sum(page.databytecounts) < page.keyframe.nbytes // 8
        is_short |= len(ends) < np.prod(page.keyframe.chunked) or not all(page.databytecounts)
        if is_short or max(ends) > page.parent.filehandle.size:
            raise EOFError("the data of a page are cut short")
    return pages


def _decoded(tifffile: Any, series: Any, path: Path) -> Array:
    """Pillow unpacks what tifffile has no codec of its own for, above all LZW."""
    key = series.keyframe
    if key.compression in tifffile.TIFF.DECOMPRESSORS and key.predictor in tifffile.TIFF.UNPREDICTORS:
        with suppress(ImportError, NotImplementedError):  # some codecs are only found missing when they are called
            return series.asarray(maxworkers=1)
    if not _suits_pillow(series):
        raise InputError(f"its compression needs imagecodecs; install it with: {install_command('imagecodecs')}")
    return _through_pillow(series, path)


def _suits_pillow(series: Any) -> bool:
    """Whether Pillow gives the values as they are stored: it cuts, swaps or turns some."""
    key = series.keyframe
    is_cut = key.samplesperpixel > 1 and key.bitspersample > 8
    is_swapped = key.parent.byteorder == ">" and key.bitspersample > 8 and series.dtype != np.uint16
    is_turned = key.tags.valueof("Orientation", 1) != 1
    is_known = series.dtype in (bool, "u1", "u2", "i2", "i4", "f4") and key.bitspersample in (1, 8, 16, 32)
    return is_known and not (is_cut or is_swapped or is_turned or series.is_multifile)


def _through_pillow(series: Any, path: Path) -> Array:
    key, pillow = series.keyframe, require("PIL.Image")
    values = np.empty((len(series.pages), *key.shape), series.dtype)
    with pillow.open(path, formats=["TIFF"]) as picture:
        for plane, page in zip(values, series.pages, strict=True):
            picture.seek(page.index)
            pixels = np.asarray(picture)
            plane[...] = np.moveaxis(pixels, -1, 0) if key.axes.startswith("S") else pixels
    is_inverted = key.photometric == MINISWHITE and key.bitspersample <= 8  # by Pillow, for display
    return (~values if is_inverted else values).reshape(series.shape)


def _one_value(
    request: Request, values: Array, axes: str, photometric: int, channel: int | None
) -> tuple[ImageFile, str]:
    """Without the axes of length 1 and of channels; with the letters of the axes that remain."""
    kept = [k for k, letter in enumerate(axes) if values.shape[k] > 1 or letter in "YX"]
    values, axes = values.reshape([values.shape[k] for k in kept]), "".join(axes[k] for k in kept)
    letter = next((letter for letter in "CS" if letter in axes), "")
    if channel is not None and letter:
        values, axes = one_channel(values, axes.index(letter), channel), axes.replace(letter, "")
    elif channel:
        raise InputError(f"it has no channel {channel + 1}, only 1")
    if "S" in axes and photometric in (RGB, YCBCR):
        return grey(request.name, np.moveaxis(values, axes.index("S"), -1)[..., :3]), axes.replace("S", "")
    if len(axes) > 3 and (letter := next((letter for letter in "CS" if letter in axes), "")):
        count = values.shape[axes.index(letter)]
        raise InputError(f"it has {count} channels; choose one, as in {request.path.name}:channel=1")
    return ImageFile(request.name, as_floats(values, copy=False)), axes


def _calibrated(image: ImageFile, imagej: dict[str, Any]) -> ImageFile:
    """ImageJ stores signed and scaled integers with a straight line, its calibration function 0."""
    if "cf" not in imagej:
        return image
    if imagej["cf"] != 0:
        return replace(image, warnings=(*image.warnings, "its ImageJ calibration curve is not applied"))
    offset, slope = float(imagej.get("c0", 0)), float(imagej.get("c1", 1))
    return replace(image, values=offset + slope * image.values, step=abs(slope))


def _ordered(image: ImageFile, axes: str, is_series: bool) -> ImageFile:
    """As (x, y[, z][, t]). A single stack that is not marked as time is whatever the request needs."""
    stacks = [k for k, letter in enumerate(axes) if letter not in "YX"]
    if len(stacks) > 2 or len(axes) - len(stacks) != 2:
        raise InputError(f"its axes {axes} of lengths {image.values.shape} are more than x, y, z and time")
    stacks.sort(key=lambda k: (axes[k] == "T", axes[k] != "Z", -k))
    marks = "".join(axes[k] for k in stacks)
    is_time = len(stacks) == 2 or marks == "T" or (is_series and len(stacks) == 1)
    warnings = image.warnings
    if marks in ("Z", "C", "S") and is_time:
        warnings += (f"its pages are marked as {'slices' if marks == 'Z' else 'channels'}, but are taken as instants",)
    elif marks in ("C", "S"):
        raise InputError(
            f"it has {image.values.shape[stacks[0]]} channels; choose one by adding :channel=1 to the name"
        )
    values = image.values.transpose(axes.index("X"), axes.index("Y"), *stacks)
    return replace(image, values=values, layout="picture", space_axes=values.ndim - is_time, warnings=warnings)
