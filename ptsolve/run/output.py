"""Writes a result from the ranks that hold it: through rank 0, or with each rank filling chunks of one file.

The ranks use plain writes. MPI-IO would take file locks on NFS, which a cluster may lack.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.errors import PtsolveError
from ptsolve.parallel.failure import together
from ptsolve.parallel.ranks import Ranks
from ptsolve.results import hdf5
from ptsolve.results.atomic import Partial
from ptsolve.results.chunks import Chunked
from ptsolve.results.header import Header
from ptsolve.results.reserved import Reserved
from ptsolve.run.layout import Layout

Pieces = Iterator[tuple[int, Array]]


@dataclass(frozen=True, eq=False)
class Divided:
    """A dataset of some `shape`, of which this rank holds the `values` that the layout says."""

    shape: tuple[int, ...]
    layout: Layout
    values: Array

    @property
    def chunked(self) -> Chunked:
        return Chunked(self.shape, self.values.dtype)

    def chunks(self, comm: MPI.Intracomm, on_first: bool) -> Pieces:
        return replace(self.layout, comm=comm).collect(self.values, self.chunked.runs(), on_first)


Datasets = Mapping[str, Array | Divided]


def write(path: Path, header: Header, datasets: Datasets, comm: MPI.Intracomm) -> None:
    """Collective. The file gets its name once every rank has its part on disk; else all raise the same error."""
    partial = Ranks(comm).by_first(lambda: Partial.beside(path))
    try:
        with together(comm):
            if comm.rank == 0:
                partial.create()
        large = _written_by_all(datasets, partial, comm)
        reserved = _through_first(partial, header, datasets, large, comm)
        if large:
            _by_all(partial, comm.bcast(reserved), large, comm)
        with together(comm):
            if comm.rank == 0:
                partial.commit()
    finally:
        if comm.rank == 0:
            partial.discard()


def _written_by_all(datasets: Datasets, partial: Partial, comm: MPI.Intracomm) -> dict[str, Divided]:
    """The large datasets, if every rank can open the file that rank 0 has just made."""
    large = {name: each for name, each in datasets.items() if isinstance(each, Divided) and each.chunked.is_large}
    return large if large and comm.size > 1 and not Ranks(comm).any(not partial.is_within_reach()) else {}


def _through_first(
    partial: Partial, header: Header, datasets: Datasets, large: Mapping[str, Divided], comm: MPI.Intracomm
) -> dict[str, Reserved]:
    """Rank 0 writes all but the `large` datasets, a chunk at a time, and makes room for those."""
    reserved = {name: Reserved(each.chunked) for name, each in large.items()}
    contents: dict[str, hdf5.Content] = {
        name: reserved.get(name) or hdf5.Streamed(each.chunked, each.chunks(comm, True))
        if isinstance(each, Divided)
        else each
        for name, each in datasets.items()
    }
    with together(comm), _exhausting(each.chunks for each in contents.values() if isinstance(each, hdf5.Streamed)):
        if comm.rank == 0:
            with partial.opened() as stream:
                hdf5.write(stream, header, contents)
            if large:
                partial.forget()
    return reserved


def _by_all(
    partial: Partial, reserved: Mapping[str, Reserved], large: Mapping[str, Divided], comm: MPI.Intracomm
) -> None:
    """Rank 0 has closed the file before the others open it, which is when NFS shows them its writes."""
    chunks = {name: each.chunks(comm, False) for name, each in large.items()}
    with together(comm), _exhausting(chunks.values()), partial.opened() as stream:
        for name, own in chunks.items():
            reserved[name].fill(stream, own)


@contextmanager
def _exhausting(exchanges: Iterable[Pieces]) -> Iterator[None]:
    """Whatever happens to the file, the other ranks must get their parts, and get rid of them."""
    try:
        yield
    except PtsolveError:
        _exhaust(exchanges)
        raise
    _exhaust(exchanges)


def _exhaust(exchanges: Iterable[Pieces]) -> None:
    for pieces in exchanges:
        deque(pieces, maxlen=0)
