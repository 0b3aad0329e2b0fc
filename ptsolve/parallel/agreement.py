"""Each node or rank reads the inputs for itself, so the ranks must make sure that they have read the same."""

from __future__ import annotations

from collections.abc import Mapping

from mpi4py import MPI

from ptsolve.errors import InputError
from ptsolve.parallel.places import SHOWN, places

ADVICE = "give every rank the same problem, with its files on a shared file system"


def require_agreement(comm: MPI.Intracomm, digests: Mapping[str, str]) -> None:
    """Collective. Raise InputError on all ranks for the first name whose digest differs between them."""
    hosts, held = zip(*comm.allgather((MPI.Get_processor_name(), dict(digests))), strict=True)
    for name in dict.fromkeys(name for own in held for name in own):
        copies: dict[str | None, list[int]] = {}
        for rank, own in enumerate(held):
            copies.setdefault(own.get(name), []).append(rank)
        if len(copies) > 1:
            first, *others = (places(ranks, hosts) for ranks in list(copies.values())[:SHOWN])
            rest = "".join(f", another for {other}" for other in others) + ", and more" * (len(copies) > SHOWN)
            raise InputError(f"the ranks disagree on {name}: one version for {first}{rest}; {ADVICE}")
