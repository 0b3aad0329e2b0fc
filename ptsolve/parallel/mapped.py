"""One copy of an object's large arrays for all ranks of a node, in a temporary file that they map.

A rank keeps in memory only the pages that it touches, and shares those with the others.
"""

from __future__ import annotations

import mmap
import os
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks

MAPPED_BYTES = 2**20  # smaller arrays travel with the object


@contextmanager
def shared_file(ranks: Ranks) -> Iterator[SharedFile]:
    """Collective, on one node. The file loses its name while it is empty, so a killed job leaves nothing of size."""
    with ExitStack() as stack:
        descriptor, name = None, ranks.by_first(_new_file)
        try:
            with suppress(OSError):
                descriptor = stack.enter_context(open(name, "r+b", buffering=0)).fileno()
            is_shared = not ranks.any(descriptor is None)
        finally:
            if ranks.rank == 0:
                with suppress(OSError):
                    os.unlink(name)
        yield SharedFile(descriptor if is_shared else None, ranks)


def _new_file() -> str:
    """Its name, which is empty if none can be made."""
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix="ptsolve-", delete=False) as file:
        return file.name
    return ""


class SharedFile:
    """Without a descriptor, it is a file that has no room. Arrays on it stay valid after it is closed."""

    def __init__(self, descriptor: int | None, ranks: Ranks) -> None:
        self._descriptor, self.ranks = descriptor, ranks
        self._mapping: mmap.mmap | None = None

    @property
    def _end(self) -> int:
        """The start of the first free page, where an array is aligned."""
        size = 0 if self._descriptor is None else os.fstat(self._descriptor).st_size
        return size + -size % mmap.PAGESIZE

    def write(self, start: int, buffer: memoryview) -> bool:
        """Whether there was room. NFS tells that only when a descriptor is closed, so this writes through a second."""
        if self._descriptor is not None:
            with suppress(OSError):
                with open(os.dup(self._descriptor), "wb") as stream:
                    stream.seek(start)
                    stream.write(buffer)
                return True
        return False

    def clear(self) -> None:
        """Arrays on it must not be used again."""
        self._mapping = None
        if self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, 0)

    def map(self, access: int = mmap.ACCESS_WRITE) -> bool:
        """Whether all that has been written could be mapped, as `array` needs it."""
        if self._descriptor is not None:
            with suppress(OSError):
                self._mapping = mmap.mmap(self._descriptor, 0, access=access)
                return True
        return False

    def array(self, start: int, shape: tuple[int, ...], dtype: DTypeLike = np.uint8) -> Array:
        assert self._mapping
        return np.frombuffer(self._mapping, dtype, np.prod(shape), start).reshape(shape)

    def release(self) -> None:
        """Take the mapped pages out of this rank's memory. They keep their contents."""
        if self._mapping:
            with suppress(OSError):  # as for locked pages
                self._mapping.madvise(mmap.MADV_DONTNEED)

    def copy_for_all(self, item: Any) -> Any:
        """Collective. A copy of rank 0's item whose large arrays are read-only; None on all if that fails."""
        pickled, places = self.ranks.by_first(lambda: self._stored(item))
        if pickled is None:
            return None
        if not places:
            return item if self.ranks.rank == 0 else pickle.loads(pickled)
        if self.ranks.any(not self.map(mmap.ACCESS_READ)):
            return None
        return pickle.loads(pickled, buffers=[self.array(start, (size,)) for start, size in places])

    def _stored(self, item: Any) -> tuple[bytes | None, list[tuple[int, int]]]:
        """The pickle, and the start and size of each large array in the file."""
        places = []

        def is_in_band(buffer: pickle.PickleBuffer) -> bool:
            if is_large := buffer.raw().nbytes >= MAPPED_BYTES:
                places.append((self._start_of(buffer.raw()), buffer.raw().nbytes))
            return not is_large

        with suppress(pickle.PicklingError, AttributeError, TypeError, RecursionError):
            return pickle.dumps(item, protocol=5, buffer_callback=is_in_band), places
        return None, []

    def _start_of(self, buffer: memoryview) -> int:
        """It is written now, unless it lies in the file already."""
        if self._mapping and 0 <= (start := _address(buffer) - _address(self._mapping)) < len(self._mapping):
            return start
        if not self.write(start := self._end, buffer):
            raise pickle.PicklingError("there is no room in the shared file")
        return start


def _address(buffer: memoryview | mmap.mmap) -> int:
    return np.frombuffer(buffer, np.uint8).ctypes.data
