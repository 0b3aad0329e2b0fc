"""Traffic per rank and iteration, counted on 1 to 16 ranks, and from it a MODEL of 64 to 1,024 ranks.

The model takes the kernel rates measured here, scaled by the number of unknowns (and by the grid's width
where a dense transform is involved), and an assumed network. None of its times is a measurement.
"""

from __future__ import annotations

import argparse
from math import ceil, log2
from typing import Any

from benchmarks import harness

COUNTED_LEVEL, MEASURED_LEVEL = 6, 7
ITERATIONS, SWEEPS, TRANSFORMS = 8, 1, 5  # of `annulus` with its free target


def modelled(level: int, ranks: int, kernels: dict[str, Any], counts: dict[str, int], network: Any) -> list[float]:
    """Seconds for one iteration of the condensed form, and for the whole solve without output."""
    width, seconds = 2 ** (level - MEASURED_LEVEL), kernels["seconds"]
    rows, space = ceil((2**level + 1) / ranks), width**2
    share, latency = rows / kernels["rows"] * space, 1e-6 * network.latency_us
    reduced = counts["reduction_bytes"] * 4 ** (level - COUNTED_LEVEL)
    reductions = counts["reductions"] * 2 * log2(ranks) * latency + 2 * reduced * (1 - 1 / ranks) / (
        1e9 * network.gb_per_s
    )
    iteration = share * (seconds["iteration"] + (width - 1) * seconds["block solve"])
    iteration += space * seconds["one product"] + reductions
    exchange = 2 * (ranks - 1) * latency + 2 * 8 * rows * 4**level * (1 - 1 / ranks) / (1e9 * network.gb_per_s)
    transform = share * width * seconds["transposition"] + exchange
    once = space * kernels["replicated"] + kernels["start"]
    return [iteration, once + ITERATIONS * iteration + SWEEPS * share * seconds["sweep"] + TRANSFORMS * transform]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--latency-us", type=float, default=2.0)
    parser.add_argument("--gb-per-s", type=float, default=1.0, help="network bandwidth per rank")
    network = parser.parse_args()
    counts = {n: harness.timed("python", n, "-m", "benchmarks.traffic", str(COUNTED_LEVEL)) for n in (1, 2, 4, 8, 16)}
    header = ["ranks", *(f"{name}: {what}" for name in ("condensed", "3x3") for what in ("messages", "reductions"))]
    rows = [
        [
            n,
            *(
                f"{c[name][what + 's']} ({c[name][what + '_bytes']:,} B)"
                for name in ("condensed", "3x3")
                for what in ("message", "reduction")
            ),
        ]
        for n, c in counts.items()
    ]
    print(f"Counted at level {COUNTED_LEVEL}\n\n{harness.table(header, rows)}\n")
    kernels = harness.timed("python", min(2, harness.cores()), "-m", "benchmarks.kernels", "--json")
    phases = harness.solve("annulus", {"discretization.level": MEASURED_LEVEL}, 1)["seconds"]
    kernels |= {"replicated": phases["assembly"] + 2 * phases["preconditioner"], "start": phases["start"]}
    levels, predictions = (7, 8, 9, 10), []
    for ranks in (64, 128, 256, 512, 1024):
        times = [modelled(level, ranks, kernels, counts[16]["condensed"], network) for level in levels]
        predictions.append([ranks, *(f"{1e3 * iteration:.1f} ms, {whole:.2g} s" for iteration, whole in times)])
    print("MODEL, not measured: one iteration, whole solve\n")
    print(harness.table(["ranks", *(f"level {level}" for level in levels)], predictions))


if __name__ == "__main__":
    main()
