"""Files that appear under their name only when whole."""

from __future__ import annotations

import glob
import io
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError, PtsolveError

STALE_SECONDS = 24 * 3600


class _Stream(io.FileIO):
    """Holds back a failed write until the end. HDF5 does not recover from one while it flushes."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._holding_back():
            while len(rest) and not self.failure:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._holding_back():
            return super().truncate(size)
        return 0

    @contextmanager
    def _holding_back(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def atomic(path: Path) -> Iterator[Any]:
    """A binary stream to a hidden file beside `path`, which replaces `path` once it is complete and on disk.

    Given this stream rather than a name, HDF5 takes no file locks, which NFS and Lustre may lack.
    """
    target = Path(os.path.realpath(path))
    partial, stream = _partial_name(target), None
    try:
        _remove_stale(target)
        with _Stream(partial, "x+") as stream:
            yield stream
            if stream.failure:
                raise stream.failure
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, partial)
        partial.replace(target)
    except Exception as error:
        cause = stream.failure or error if stream else error
        if not isinstance(cause, OSError):
            raise
        raise PtsolveError(f"cannot write {path}: {cause.strerror}; any earlier file is unchanged") from None
    finally:
        with suppress(OSError):
            partial.unlink()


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
