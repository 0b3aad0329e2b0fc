"""Starts metered solves, and keeps what they count in a folder, so that a study can go on where it stopped."""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks import harness


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    each: list[dict[str, Any]]

    @property
    def phases(self) -> list[str]:
        return list(self.each[0]["phases"])

    @property
    def grid(self) -> tuple[int, int]:
        return self.summary["ranks"] // self.summary["space_ranks"], self.summary["space_ranks"]

    def by_rank(self, figure: str, *phases: str) -> list[float]:
        """Summed over some phases, or over all."""
        return [sum(rank["phases"][phase][figure] for phase in phases or self.phases) for rank in self.each]

    def busiest(self, figure: str, *phases: str) -> float:
        return max(self.by_rank(figure, *phases))

    @property
    def above_idle_mb(self) -> float:
        return max(rank["peak_mb"] - rank["idle_mb"] for rank in self.each)


def counted(folder: Path, problem: str | Path, changes: Mapping[str, Any], ranks: int, writes: bool = True) -> Run:
    name = hashlib.sha256(repr((str(problem), sorted(changes.items()), writes)).encode()).hexdigest()[:10]
    record, result = folder.resolve() / f"{name}-{ranks}.json", folder.resolve() / "result.h5"
    if not record.exists():
        arguments = [str(problem), json.dumps(changes), *[str(result)] * writes]
        for _ in range(2):  # a run that compiles kernels does not count
            counts = harness.timed("python", ranks, "-m", "benchmarks.counts.preload", _meter(folder), *arguments)
            if not counts["compiled"]:
                break
        record.write_text(json.dumps(counts))
        result.unlink(missing_ok=True)
    counts = json.loads(record.read_text())
    return Run(counts["summary"], counts["each"])


def _meter(folder: Path) -> Path:
    library, source = folder.resolve() / "meter.so", Path(__file__).with_name("meter.c")
    if not library.exists():
        folder.mkdir(parents=True, exist_ok=True)
        try:
            subprocess.run([os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(f"the meter needs a C compiler, on Linux: {error}") from None
    return library
