"""How a dataset is cut into chunks, each of which has a checksum of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import h5py
import numpy as np

CHUNK_BYTES = 2**18
LARGEST_CHUNK_BYTES = 2**22  # give or take a factor 2
LARGE_BYTES = 2**25  # from here on, a dataset has the largest chunks, and all ranks write them

Box = tuple[slice, ...]


def chunk_shape(shape: tuple[int, ...], size: int = CHUNK_BYTES, itemsize: int = 8) -> tuple[int, ...]:
    """Chunks of about equal size, so that the last one wastes little. They hold whole rows unless those are long."""
    if itemsize * prod(shape[1:]) > LARGEST_CHUNK_BYTES:
        return (1, *chunk_shape(shape[1:], LARGEST_CHUNK_BYTES, itemsize))
    count = -(-itemsize * prod(shape) // size)
    return (max(1, -(-shape[0] // count)), *shape[1:])


@dataclass(frozen=True)
class Chunked:
    """A dataset without its values. Each chunk is a run of the flat array: some whole rows, or a part of one."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def is_large(self) -> bool:
        return self.dtype.itemsize * prod(self.shape) >= LARGE_BYTES

    @property
    def chunk(self) -> tuple[int, ...]:
        return chunk_shape(self.shape, LARGEST_CHUNK_BYTES if self.is_large else CHUNK_BYTES, self.dtype.itemsize)

    @property
    def stored_bytes(self) -> int:
        """Of any chunk with its checksum. One that overhangs the array is stored in full."""
        return self.dtype.itemsize * prod(self.chunk) + 4

    def boxes(self) -> Iterator[Box]:
        axes = zip(self.shape, self.chunk, strict=True)
        return product(*([slice(k, min(k + step, n)) for k in range(0, n, step)] for n, step in axes))

    def runs(self) -> Iterator[slice]:
        stop = 0
        for box in self.boxes():
            yield slice(stop, stop := stop + prod(part.stop - part.start for part in box))

    def create(self, file: h5py.File, name: str) -> h5py.Dataset:
        return file.create_dataset(name, self.shape, self.dtype, chunks=self.chunk, fletcher32=True)


def corner(box: Box) -> tuple[int, ...]:
    return tuple(part.start for part in box)
