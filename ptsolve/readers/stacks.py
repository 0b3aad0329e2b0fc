"""Files of one image each, as one array with the instants first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.readers.image_files import read_file
from ptsolve.readers.images.grids import require_same_grid
from ptsolve.readers.images.image import ImageFile, copy_in_slabs

Stack = tuple[Array, tuple[ImageFile, ...]]
"""The values (instants, *voxels), and the files without theirs."""


class Stacker:
    """Reads in this process. A parallel run puts one into STACKER that deals the files to its ranks."""

    def stack(self, names: Sequence[str], folder: Path) -> Stack:
        """Only one file is held beside the result."""
        values, files = np.empty(0), list[ImageFile]()
        for k, name in enumerate(names):
            file = read_file(name, folder)
            require_stackable(file, files[0] if files else file, values.shape[1:] if files else file.values.shape)
            if not files:
                values = np.empty((len(names), *file.values.shape), file.values.dtype)
            values = values.astype(np.result_type(values.dtype, file.values.dtype), copy=False)
            copy_in_slabs(file.values.reshape(values.shape[1:]), values[k])
            files.append(file.emptied())
        return values, tuple(files)

    def release(self) -> None:
        """Give up the memory of those values that can be had again without unpacking. Here there are none."""


STACKER = ContextVar("stacker", default=Stacker())  # noqa: B039, as it has no state


def require_stackable(file: ImageFile, first: ImageFile, shape: tuple[int, ...]) -> None:
    """`shape` is that of the first file's values."""
    if file.dimension and file.values.ndim > file.dimension:
        raise InputError(f"{file.name} holds {file.values.shape[-1]} instants; in a list, each file holds one")
    require_same_grid(file, first.name, shape, first.placement)


def in_turn(values: Array) -> Iterator[Array]:
    """The rows of an array. Of a stack that ranks share, only the current one then takes this rank's memory."""
    for image in values:
        yield image
        STACKER.get().release()
