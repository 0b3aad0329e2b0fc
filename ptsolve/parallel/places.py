"""Names ranks and their hosts in messages."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

SHOWN = 4


def places(ranks: Sequence[int], hosts: Sequence[str]) -> str:
    """Such as "rank 0 on n1 and ranks 4-7 on n2". `ranks` ascend, and `hosts` has an entry for every rank."""
    by_host: dict[str, list[int]] = {}
    for rank in ranks:
        by_host.setdefault(hosts[rank], []).append(rank)
    named = [f"rank{'s' * (len(own) > 1)} {_ranges(own)} on {host}" for host, own in by_host.items()]
    if len(named) > SHOWN:
        named[SHOWN - 1 :] = [f"ranks on {len(named) - SHOWN + 1} more hosts"]
    return " and ".join(named)


def _ranges(ranks: Sequence[int]) -> str:
    runs = [[rank for _, rank in run] for _, run in groupby(enumerate(ranks), lambda pair: pair[1] - pair[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:SHOWN] + ["…"] * (len(texts) > SHOWN))
