"""Datasets whose chunks get their places from one process, and their contents from many.

The file is ordinary HDF5, with HDF5's own checksums, though no process needs more than the serial library.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import h5py

from ptsolve.arrays import Array
from ptsolve.results.atomic import Stream
from ptsolve.results.checksum import with_checksum
from ptsolve.results.chunks import Chunked, corner

# An NFS client may write back the whole page around what has changed, so no two chunks may share one.
PAGE_BYTES = 2**16
# A hole in a file reads as zeros, whose checksum is zero too. With this mark, a chunk that was never filled is damaged.
MARK = b"void"


@dataclass(frozen=True, eq=False)
class Reserved:
    """`offsets` are the chunks' places in the file, once they have some."""

    chunked: Chunked
    offsets: list[int] = field(default_factory=list)

    def reserve(self, dataset: h5py.Dataset, stream: Stream) -> None:
        """HDF5 is handed a blank for each chunk, of which only the mark reaches the disk."""
        blank = MARK.ljust(self.chunked.stored_bytes, b"\0")
        for box in self.chunked.boxes():
            with stream.cutting_short(len(blank), MARK) as offsets:
                dataset.id.write_direct_chunk(corner(box), blank)
            if len(offsets) != 1 or offsets[0] % PAGE_BYTES:
                raise RuntimeError(f"HDF5 has put a chunk of {dataset.name} at {offsets}, not at the start of a page")
            self.offsets.extend(offsets)

    def fill(self, stream: Stream, pieces: Iterable[tuple[int, Array]]) -> None:
        """Write some chunks, given by their numbers and flat values."""
        for index, values in pieces:
            stream.seek(self.offsets[index])
            stream.write(with_checksum(values, self.chunked.stored_bytes))


def alignment(datasets: Iterable[Reserved]) -> dict[str, int]:
    """The options of a file in which each of their chunks starts a page."""
    sizes = [dataset.chunked.stored_bytes for dataset in datasets]
    return {"alignment_threshold": min(sizes), "alignment_interval": PAGE_BYTES} if sizes else {}
