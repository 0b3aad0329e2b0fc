"""PNG, JPEG and BMP pictures, through Pillow. x runs along a row, and y down from the top."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ptsolve.errors import InputError
from ptsolve.extras import require
from ptsolve.readers.images.channels import PALETTE, choices, grey, one_channel
from ptsolve.readers.images.image import ImageFile, Request, as_floats, require_size
from ptsolve.readers.images.placement import Placement

FORMATS = ("PNG", "JPEG", "BMP")
EXIF_ORIENTATION, QUARTER_TURNS = 0x112, (5, 6, 7, 8)


def read(request: Request) -> ImageFile:
    pillow, channel = require("PIL.Image"), choices(request.part, ("channel",)).get("channel")
    try:
        with pillow.open(request.path, formats=FORMATS) as picture:
            _require_readable(picture)
            picture.verify()  # loading alone does not look at a PNG's checksums
    except pillow.DecompressionBombError:
        raise InputError(f"it is past the limit of {2 * pillow.MAX_IMAGE_PIXELS:,} pixels in a picture") from None
    with pillow.open(request.path, formats=FORMATS) as picture:
        dpi = [float(count) for count in picture.info.get("dpi", (0, 0))]
        dpi = dpi[::-1] if picture.getexif().get(EXIF_ORIENTATION) in QUARTER_TURNS else dpi
        image = _pixels(request.name, require("PIL.ImageOps").exif_transpose(picture), channel)
    return replace(image, values=image.values.T, placement=Placement.of_resolution(dpi), layout="picture", space_axes=2)


def _require_readable(picture: Any) -> None:
    require_size([*picture.size, len(picture.getbands())])
    if picture.format == "PNG" and getattr(picture, "n_frames", 1) > 1:
        raise InputError("it is an animation; save its frames as single pictures or as a TIFF stack")
    if len(picture.getbands()) > 1 and ";16B" in str(picture.tile):
        raise InputError("it has several 16-bit channels, which would be cut to 8 bits; save it as TIFF")


def _pixels(name: str, picture: Any, channel: int | None) -> ImageFile:
    """Values of shape (rows, columns). Transparent pixels are NaN."""
    if picture.mode == "P" and channel is None and not _is_grey(picture):
        return ImageFile(name, as_floats(np.asarray(picture)), warnings=(PALETTE,))
    samples = np.atleast_3d(picture.convert("RGBA") if picture.mode in ("P", "CMYK", "YCbCr") else picture)
    has_alpha = samples.shape[-1] in (2, 4)
    colours = samples[..., :-1] if has_alpha else samples
    image = grey(name, colours if channel is None else one_channel(colours, -1, channel)[..., None])
    if has_alpha:
        image.values[samples[..., -1] == 0] = np.nan
    return image


def _is_grey(picture: Any) -> bool:
    colours = np.asarray(picture.convert("RGBA"))[..., :3]
    return bool((colours == colours[..., :1]).all())
