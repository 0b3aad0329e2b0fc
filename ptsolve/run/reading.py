"""Reads a problem's images once on each node, however many ranks it has."""

from __future__ import annotations

import ctypes
import datetime
import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ptsolve.errors import PtsolveError
from ptsolve.parallel.mapped import shared_file
from ptsolve.parallel.ranks import Ranks
from ptsolve.problem.files import fold_keys
from ptsolve.problem.images import series_files
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import read_table
from ptsolve.run.unpacking import Dealer, stamps

IMAGE_KEYS = (("geometry", "mask"), ("observation", "images"), ("observation", "mask"), ("equation", "tensor"))

Given = tuple[Mapping[str, Any], Path]
"""The tables of a problem, and the folder that their paths are relative to."""


def read_together(given: Callable[[], Given | Problem], comm: MPI.Intracomm) -> Problem:
    """Collective. The problem that this rank is `given`; the error that it raises is this rank's own, too.

    Among the ranks of a node that have the same tables and folder, one builds the problem for all, while the
    others unpack its series of files.
    """
    try:
        source = given()
        digest = _digest(source) if comm.size > 1 else None
    except PtsolveError:
        _group(None, comm)
        raise
    group = _group(digest, comm)
    if isinstance(source, Problem):
        return source
    if group is None:
        return Problem(*source)
    problem = _built_by_first(source, Ranks(group))
    group.Free()
    _trim_heap()
    if isinstance(problem, PtsolveError):
        raise problem
    return problem or Problem(*source)


def _digest(source: Given | Problem) -> bytes | None:
    """None unless the tables name images, and hold only plain values: arrays and callables are each rank's own."""
    if isinstance(source, Problem):
        return None
    tables, folder = fold_keys(source[0]), source[1].absolute()
    if any(isinstance(tables.get(table), dict) and key in tables[table] for table, key in IMAGE_KEYS):
        with suppress(TypeError, ValueError, RecursionError):
            return hashlib.sha256(json.dumps([tables, folder], default=_as_text).encode()).digest()
    return None


def _as_text(value: object) -> list[str]:
    if not isinstance(value, Path | datetime.date | datetime.time | np.generic):
        raise TypeError("not a plain value")
    return [type(value).__name__, str(value)]


def _group(digest: bytes | None, comm: MPI.Intracomm) -> MPI.Intracomm | None:
    """The ranks of this node that have the same digest. They count backwards, to spare the one that writes results."""
    digests = comm.allgather(digest)
    if not any(digests):
        return None
    node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
    group = node.Split(digests.index(digest) if digest else MPI.UNDEFINED, node.size - node.rank)
    node.Free()
    return MPI.Intracomm(group) if digest else None


def _built_by_first(given: Given, ranks: Ranks) -> Problem | PtsolveError | None:
    """None if this rank must build its own: there is no room to share one, or its paths lead to other files."""
    with shared_file(ranks) as shared:
        built = Dealer(ranks.by_first(lambda: _series(given)), given[1].absolute(), shared).serve(lambda: _built(given))
        if error := ranks.by_first(lambda: built if isinstance(built, PtsolveError) else None):
            return error
        problem: Any = shared.copy_for_all(built) or built
    own = problem and stamps(problem.input_files())
    return problem if ranks.by_first(lambda: own) == own else None


def _series(given: Given) -> tuple[str, ...]:
    """The files that building the problem will stack. It is left to that to report mistakes."""
    if isinstance(table := fold_keys(given[0]).get("observation"), dict):
        observation = read_table(Observation, "observation", table, Mistakes())
        with suppress(PtsolveError):
            return series_files(observation.images, given[1].absolute(), observation.frames)
    return ()


def _built(given: Given) -> Problem | PtsolveError:
    try:
        problem = Problem(*given)
        _ = problem.fingerprint(), problem.mask and problem.mask.faces  # they are kept, and so come with the copies
    except PtsolveError as error:
        return error
    return problem


def _trim_heap() -> None:
    """Give back the pages of the original images. With PETSc's libraries loaded, glibc may keep what is freed."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
