"""From several channels or colours to one value per pixel."""

from __future__ import annotations

import re

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.readers.images.image import ImageFile, as_floats

COLOURS = {"red": 1, "green": 2, "blue": 3}
LUMA = np.array([0.299, 0.587, 0.114], np.float32)
BRIGHTNESS = "the brightness of its colours"
PALETTE = "it has a colour palette, and the numbers of its colours are taken as the values"


def choices(part: str, allowed: tuple[str, ...]) -> dict[str, int]:
    """The indices from 0 that "green", "channel=2" or "series=3,channel=1" after a file's name ask for."""
    chosen = {}
    for word in filter(None, part.lower().replace(" ", "").split(",")):
        found = re.fullmatch(r"(\w+)=([1-9][0-9]{0,5})", f"channel={COLOURS[word]}" if word in COLOURS else word)
        if not found or found[1] not in allowed:
            forms = ", ".join(f"{key}=N" for key in allowed)
            raise InputError(f"after the colon may stand red, green, blue, {forms} (from 1), not {brief(word)}")
        chosen[found[1]] = int(found[2]) - 1
    return chosen


def one_channel(values: Array, axis: int, channel: int) -> Array:
    if channel >= values.shape[axis]:
        raise InputError(f"it has no channel {channel + 1}, only {values.shape[axis]}")
    return np.take(values, channel, axis)


def grey(name: str, colours: Array) -> ImageFile:
    """The brightness of red, green and blue on the last axis; or their common value, if they are equal."""
    if (colours == colours[..., :1]).all():
        return ImageFile(name, as_floats(colours[..., 0]))
    values = as_floats(colours @ LUMA, copy=False)
    is_coloured = np.ptp(colours, axis=-1).mean() > 0.1 * np.abs(values).mean()
    warning = "it is in colour, and its brightness is taken; for one channel, add :red, :green or :blue to the name"
    return ImageFile(name, values, notes=(BRIGHTNESS,), warnings=(warning,) if is_coloured else ())
