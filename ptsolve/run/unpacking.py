"""Deals the files of a series to the ranks of a node, which unpack them into the file that they share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ptsolve.errors import PtsolveError
from ptsolve.parallel.mapped import SharedFile
from ptsolve.readers.image_files import read_file
from ptsolve.readers.images.image import ImageFile, in_c_order
from ptsolve.readers.stacks import STACKER, Stack, Stacker, require_stackable

Item = TypeVar("Item")
Stamp = tuple[int, int, int] | None


def stamps(paths: Iterable[Path]) -> list[Stamp]:
    """What tells files apart: ranks in containers may share a node without sharing its folders."""

    def stamp(path: Path) -> Stamp:
        with suppress(OSError):
            status = os.stat(path)
            return status.st_ino, status.st_size, status.st_mtime_ns
        return None

    return [stamp(path) for path in paths]


@dataclass(frozen=True, eq=False)
class Unpacked:
    """What the other ranks learn of a file. `file` is without its values."""

    file: ImageFile
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    nbytes: int
    stamps: list[Stamp]

    @classmethod
    def of(cls, file: ImageFile) -> Unpacked:
        return cls(file.emptied(), file.values.shape, file.values.dtype, file.values.nbytes, stamps(file.files))


class Dealer(Stacker):
    """For one series, and a shared file that is still empty.

    If any rank fails, rank 0 reads the series alone, and so meets each error just as a serial run does.
    """

    def __init__(self, names: Sequence[str], folder: Path, shared: SharedFile) -> None:
        self._names, self._folder, self._shared = tuple(names), folder, shared

    def serve(self, build: Callable[[], Item]) -> Item | None:
        """Collective. Rank 0 gets what it builds. The others start to unpack at once, and get None."""
        token = STACKER.set(self)
        try:
            built = build() if self._shared.ranks.rank == 0 else None
        finally:
            STACKER.reset(token)
        _ = self._unpacked  # rank 0 may have stopped before it came to the series
        return built

    def stack(self, names: Sequence[str], folder: Path) -> Stack:
        shared, found = self._shared, self._unpacked
        is_current = (tuple(names), folder) == (self._names, self._folder)
        if not (found and is_current and all(one.stamps == stamps(one.file.files) for one in found) and shared.map()):
            shared.clear()
            return super().stack(names, folder)
        first, files = found[0], tuple(one.file for one in found)
        starts = np.cumsum([0, *(one.nbytes for one in found[:-1])]).tolist()
        images = [shared.array(start, one.shape, one.dtype) for start, one in zip(starts, found, strict=True)]
        for file, image in zip(files, images, strict=True):
            require_stackable(replace(file, values=image), first.file, first.shape)
        if all(one.dtype == first.dtype for one in found):
            return shared.array(0, (len(found), *first.shape), first.dtype), files
        values = np.stack([image.reshape(first.shape) for image in images])
        shared.clear()
        return values, files

    def release(self) -> None:
        self._shared.release()

    @cached_property
    def _unpacked(self) -> list[Unpacked] | None:
        """Collective. The values lie back to back. None if a file fails or differs in size, or room runs out.

        The files are dealt in rounds, in their order. Rank 0 comes late from its other work, so the round that leaves
        it out is the first.
        """
        ranks, count, found = self._shared.ranks, len(self._names), list[Unpacked]()
        turn = (ranks.rank - 1) % ranks.size
        for first, last in pairwise(sorted({0, *range(count, 0, -ranks.size)})):
            file = self._read(self._names[first + turn]) if first + turn < last else None
            gathered = ranks.gathered(Unpacked.of(file) if file else None)
            found += filter(None, [*gathered[1:], gathered[0]])
            if len(found) < last or any(prod(one.shape) != prod(found[0].shape) for one in found[first:]):
                return None
            start = sum(one.nbytes for one in found[: first + turn])
            if ranks.any(file and not self._shared.write(start, file.values.data)):
                return None
            del file  # before the next one is read
        return found

    def _read(self, name: str) -> ImageFile | None:
        with suppress(PtsolveError, MemoryError):
            file = read_file(name, self._folder)
            return replace(file, values=in_c_order(file.values))
        return None
