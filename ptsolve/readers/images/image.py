"""What every format's reader returns, and the limit that each checks before it unpacks anything."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.errors import InputError
from ptsolve.readers.images.placement import Placement

MAX_VALUES = 2**31
SLAB_VALUES = 2**15


@dataclass(frozen=True, eq=False)
class ImageFile:
    """Values as floats, with the space axes in the order x, y, z.

    A volume with an affine has three space axes, and a picture two. Instants or tensor components follow as one last
    axis. Only plain arrays (`layout` "array": NumPy, HDF5) are as stored, with their instants first.
    """

    name: str
    values: Array
    placement: Placement | None = None
    intent: int = 0  # the NIfTI intent code
    layout: Literal["array", "matlab", "picture", "stack"] = "array"
    space_axes: int | None = None  # where the format tells their number but gives no placement
    step: float = 0.0  # between the values that scaled integers can take
    notes: tuple[str, ...] = ()  # how the file was understood
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # all that were read for it

    @property
    def dimension(self) -> int | None:
        """The number of space axes, if the format tells."""
        return self.placement.dimension if self.placement else self.space_axes

    def instants_first(self, count: int | None = None) -> Array:
        """A view of shape (instants, *voxels), for a file that holds several; `count` is how many are expected."""
        return self.values if self.has_instants_first(count) else np.moveaxis(self.values, -1, 0)

    def has_instants_first(self, count: int | None) -> bool:
        """A MATLAB array has them last, unless only its first axis has the expected length."""
        if self.layout == "matlab":
            return self.values.shape[0] == count != self.values.shape[-1]
        return self.layout == "array" and self.placement is None

    def emptied(self) -> ImageFile:
        """Without its values."""
        return replace(self, values=np.empty(0))

    def nonzero(self) -> Array:
        """As a mask: true where it is neither NaN nor zero, which scaled integers may miss by half a step."""
        return np.abs(self.values) > min(self.step / 2, 0.49)


@dataclass(frozen=True)
class Request:
    """A file, and the `part` of it named after a colon. `is_series` settles a stack's pages as instants."""

    name: str
    path: Path
    part: str = ""
    is_series: bool = False


def require_size(shape: Sequence[int] | None) -> None:
    if not shape or min(shape) < 1 or prod(map(int, shape)) > MAX_VALUES:
        shown = tuple(map(int, shape or ()))
        raise InputError(f"its shape {shown} is empty or past the limit of {MAX_VALUES:,} values")


def float_type(dtype: np.dtype[Any]) -> type:
    """Single precision where that loses nothing, else double."""
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def as_floats(values: Any, copy: bool = True) -> Array:
    """Read an array-like as floats. Without `copy`, an array that has the right type is returned as it is."""
    dtype = float_type(values.dtype)
    require_size(values.shape)
    return np.asarray(values).astype(dtype, copy=copy)


def in_c_order(values: Array) -> Array:
    """The array itself, if it is contiguous with its last index fastest. Most formats have the first one fastest."""
    return values if values.flags.c_contiguous else copy_in_slabs(values, np.empty(values.shape, values.dtype))


def copy_in_slabs(values: Array, out: Array) -> Array:
    """Each slab holds whole lines of the first and the last axis, and changes its order within the cache."""
    if values.ndim < 3:
        out[...] = values
        return out
    for part in batches(values.shape[-2], values.size // values.shape[-2], SLAB_VALUES):
        out[..., part, :] = values[..., part, :]
    return out
