"""Files that appear under their name only when whole."""

from __future__ import annotations

import ctypes
import glob
import io
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError, PtsolveError

STALE_SECONDS = 24 * 3600
BACKLOG_BYTES = 2**21
SYNC_FILE_RANGE_WRITE = 2


class Stream(io.FileIO):
    """Holds back a failed write until the end. HDF5 does not recover from one while it flushes."""

    failure: OSError | None = None
    _blank: tuple[int, bytes, list[int]] | None = None
    _backlog = 0

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        if self._blank:
            length, start, offsets = self._blank
            if size == length and rest[: len(start)] == start:
                offsets.append(self.tell())
                rest = rest[: len(start)]
        self._backlog += len(rest)
        with self._holding_back():
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        if self._backlog >= BACKLOG_BYTES:
            self._start_the_disk()
        return size

    def _start_the_disk(self) -> None:
        """So that it works while the next chunks are prepared. Only the fsync at the end waits, and tells of errors."""
        self._backlog = 0
        with suppress(AttributeError):  # Linux only
            whole = ctypes.c_int64(0), ctypes.c_int64(0)
            ctypes.CDLL(None).sync_file_range(self.fileno(), *whole, SYNC_FILE_RANGE_WRITE)

    def truncate(self, size: int | None = None) -> int:
        with self._holding_back():
            return super().truncate(size)
        return 0

    @contextmanager
    def cutting_short(self, length: int, start: bytes) -> Iterator[list[int]]:
        """Meanwhile, of any data with this length and start, only the start is written. Gives a list of their places.

        The stream's position is then short too, which does no harm to HDF5: it seeks before each write.
        """
        self._blank = length, start, []
        try:
            yield self._blank[2]
        finally:
            self._blank = None

    @contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@dataclass(frozen=True)
class Partial:
    """A `hidden` file that is to replace `target`, which is where the user's `path` leads."""

    path: Path
    target: Path
    hidden: Path

    @classmethod
    def beside(cls, path: Path) -> Partial:
        target = Path(os.path.realpath(path))
        return cls(path, target, _partial_name(target))

    def create(self) -> None:
        with self._reporting():
            _remove_stale(self.target)
            self.hidden.touch(exist_ok=False)

    def is_within_reach(self) -> bool:
        """Whether this process can write to it. Its name is random, so a file of that name is the same file."""
        with suppress(OSError), Stream(self.hidden, "r+"):
            return True
        return False

    @contextmanager
    def opened(self) -> Iterator[Stream]:
        """A binary stream, whose writes are on disk at the end.

        Given this stream rather than a name, HDF5 takes no file locks, which NFS and Lustre may lack.
        """
        with self._reporting(), Stream(self.hidden, "r+") as stream:
            try:
                yield stream
            except Exception:
                if not stream.failure:
                    raise
            if stream.failure:
                raise stream.failure
            os.fsync(stream.fileno())

    def forget(self) -> None:
        """Drop this node's cached pages, before other nodes overwrite them."""
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError), Stream(self.hidden) as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def commit(self) -> None:
        with suppress(OSError):
            shutil.copymode(self.target, self.hidden)
        with self._reporting():
            self.hidden.replace(self.target)

    def discard(self) -> None:
        with suppress(OSError):
            self.hidden.unlink()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PtsolveError(f"cannot write {self.path}: {error.strerror}; any earlier file is unchanged") from None


@contextmanager
def atomic(path: Path) -> Iterator[Any]:
    """A binary stream to a hidden file beside `path`, which replaces `path` once it is complete and on disk."""
    partial = Partial.beside(path)
    try:
        partial.create()
        with partial.opened() as stream:
            yield stream
        partial.commit()
    finally:
        partial.discard()


def _partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.partial")


def _remove_stale(path: Path) -> None:
    """Clear up after runs that were killed while they wrote."""
    for leftover in path.parent.glob(f".{glob.escape(path.name[:50])}.*.partial"):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > STALE_SECONDS:
                leftover.unlink()


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output path that cannot be written, or that is one of the inputs."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is {'a folder' if target.is_dir() else 'not a regular file'}")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
        if target.exists() and any(other.exists() and target.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input; choose another name for the output")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: the file is read-only")
        probe = _partial_name(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
