"""One copy of an object's large arrays for all ranks of a node, in a temporary file that they map.

A rank keeps in memory only the pages that it touches, and shares those with the others.
"""

from __future__ import annotations

import mmap
import os
import pickle
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO

from ptsolve.parallel.ranks import Ranks

MAPPED_BYTES = 2**20  # smaller arrays travel with the object


def copy_for_all(item: Any, ranks: Ranks) -> Any:
    """Collective, on one node. A copy of rank 0's item whose large arrays are read-only; None on all if that fails."""
    buffers: list[memoryview] = []
    pickled, sizes = ranks.by_first(lambda: (_pickled(item, buffers), [len(buffer) for buffer in buffers]))
    if pickled is None:
        return None
    if not sizes:
        return item if ranks.rank == 0 else pickle.loads(pickled)
    mapping, starts = _mapped(buffers, ranks), _starts(sizes)
    if ranks.any(mapping is None) or mapping is None:
        return None
    return pickle.loads(pickled, buffers=[mapping[start:][:size] for start, size in zip(starts, sizes, strict=True)])


def _pickled(item: Any, buffers: list[memoryview]) -> bytes | None:
    """The large arrays go to `buffers` instead, without a copy."""

    def is_in_band(buffer: pickle.PickleBuffer) -> bool:
        if is_large := buffer.raw().nbytes >= MAPPED_BYTES:
            buffers.append(buffer.raw())
        return not is_large

    with suppress(pickle.PicklingError, AttributeError, TypeError, RecursionError):
        return pickle.dumps(item, protocol=5, buffer_callback=is_in_band)
    return None


def _starts(sizes: Sequence[int]) -> list[int]:
    """Each array starts a page, and so is aligned."""
    starts = [0]
    for size in sizes[:-1]:
        starts.append(starts[-1] + size + -size % mmap.PAGESIZE)
    return starts


def _mapped(buffers: Sequence[memoryview], ranks: Ranks) -> memoryview | None:
    """The file loses its name while it is still empty, so a job that is killed leaves nothing of size behind."""
    with ExitStack() as stack:
        file, name = None, ranks.by_first(_new_file)
        try:
            with suppress(OSError):
                file = stack.enter_context(open(name, "r+b", buffering=0))
            is_shared = not ranks.any(file is None)
        finally:
            if ranks.rank == 0:
                with suppress(OSError):
                    os.unlink(name)
        if file and is_shared and ranks.by_first(lambda: _fill(file, buffers)):
            with suppress(OSError):
                return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return None


def _new_file() -> str:
    """Its name, which is empty if none can be made."""
    with suppress(OSError), tempfile.NamedTemporaryFile(prefix="ptsolve-", delete=False) as file:
        return file.name
    return ""


def _fill(file: BinaryIO, buffers: Sequence[memoryview]) -> bool:
    """Whether there was room. NFS tells that only when a descriptor is closed, so this writes through a second one."""
    try:
        with open(os.dup(file.fileno()), "wb") as stream:
            for start, buffer in zip(_starts([len(buffer) for buffer in buffers]), buffers, strict=True):
                stream.seek(start)
                stream.write(buffer)
    except OSError:
        return False
    return True
