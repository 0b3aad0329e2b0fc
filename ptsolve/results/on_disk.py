"""Large datasets that stay in their file, and are read a row at a time."""

from __future__ import annotations

import io
import os
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.spaces.samples import Products

CACHE_BYTES, CACHE_ROWS = 2**27, 12


class _Reader(io.RawIOBase):
    """A stream with a position of its own. Forked processes share that of the descriptor, and would race for it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = os.fstat(self._descriptor).st_size if whence == os.SEEK_END else self._position * whence
        self._position = origin + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        rest, start = memoryview(buffer).cast("B"), self._position
        while len(rest) and (count := os.preadv(self._descriptor, [rest], self._position)):
            rest, self._position = rest[count:], self._position + count
        return self._position - start


class HeldFile:
    """A file that stays open, and so outlasts its name. A change to its contents is noticed."""

    def __init__(self, path: Path) -> None:
        try:
            self.path, self._descriptor = path, os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        self.close = weakref.finalize(self, os.close, self._descriptor)
        self.size, _ = self._stamp = self._current_stamp()

    def __deepcopy__(self, _: Any) -> HeldFile:
        return self

    def _current_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_size, status.st_mtime_ns

    @contextmanager
    def reading(self) -> Iterator[h5py.File]:
        """Whatever fails meanwhile becomes one clear error."""
        try:
            try:
                if os.pread(self._descriptor, 8, 0) != b"\x89HDF\r\n\x1a\n":
                    raise InputError(f"{self.path} is not a ptsolve result: it is not an HDF5 file")
                with h5py.File(_Reader(self._descriptor), "r") as file:
                    yield file
            finally:
                if self._current_stamp() != self._stamp:
                    raise InputError(f"{self.path} has been written to since it was opened; load it again")
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error, InputError) and str(self.path) in str(error):
                raise
            raise InputError(f"{self.path} is damaged or incomplete: {error}") from None


class OnDisk:
    """Stands for an array, of which only single rows are asked for. It keeps the latest few."""

    def __init__(self, held: HeldFile, name: str, shape: tuple[int, ...]) -> None:
        def read(index: int) -> Array:
            with held.reading() as file:
                return file[name][index]

        self.shape = shape
        self._read = lru_cache(min(CACHE_ROWS, CACHE_BYTES // (8 * prod(shape[1:]) or 1)))(read)

    def __getitem__(self, index: int) -> Array:
        return self._read(int(index))


def combine(rows: Array | OnDisk, weights: Array) -> Array:
    """weights (k, rows) @ rows, flat in space. Only the rows with a weight are read."""
    total = np.zeros((len(weights), prod(rows.shape[1:])))
    for index in np.flatnonzero(weights.any(axis=0)):
        row = rows[index].ravel()
        for k in np.flatnonzero(weights[:, index]):
            total[k] += weights[k, index] * row
    return total


@dataclass(frozen=True, eq=False)
class StoredProducts(Products):
    """Products whose fields may be on disk."""

    def combined(self, weights: Array) -> Products:
        rows = combine(self.fields, weights @ self.amplitudes)
        return Products(None, rows.reshape(len(weights), *self.fields.shape[1:]))
