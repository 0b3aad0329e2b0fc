"""Whole-process runs, the unit of time, and tables."""

from __future__ import annotations

import json
import os
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from ptsolve import Problem
from ptsolve.spaces.model import Model, discretise
from ptsolve.spaces.strong.space import StrongSpace

PROJECT = Path(__file__).resolve().parent.parent
PROBLEMS = PROJECT / "benchmarks" / "problems"


def strong_space(model: Model) -> StrongSpace:
    """For the benchmarks that look inside the paper's discretisation."""
    assert isinstance(model.space, StrongSpace)
    return model.space


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def settings(changes: Mapping[str, Any]) -> list[str]:
    return [word for key, value in changes.items() for word in ("--set", f"{key}={json.dumps(value)}")]


def timed(launcher: str, ranks: int | None, *arguments: str | Path, seconds: float | None = None) -> dict[str, Any]:
    """The JSON that a process prints, with its `wall` time from launch to exit. After so many `seconds` it is ended."""
    command = [PROJECT / "launch" / launcher, *(["-n", str(ranks)] if ranks else []), *arguments]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=PROJECT) as process:
        try:
            printed, errors = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            process.terminate()  # the launcher passes this on to the ranks
            process.communicate()
            raise
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors}")
    return {"wall": time.perf_counter() - start, **json.loads(printed)}


def solve(
    problem: str | Path, changes: Mapping[str, Any], ranks: int, *more: str | Path, seconds: float | None = None
) -> dict[str, Any]:
    return timed("ptsolve", ranks, "solve", problem, "--json", *settings(changes), *more, seconds=seconds)


def best_seconds(function: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def factorised(matrix: Any) -> SuperLU:
    """SuperLU at its best for a symmetric positive definite matrix; its defaults take four times as long."""
    return splu(csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def unit_seconds() -> float:
    """The time of 129 factorisations of one level-7 block."""
    model = discretise(Problem.read("annulus", {"discretization.level": 7}))
    M, _, B = model.space.matrices.assembled(None)
    block = csc_array(1e3 * M + B)
    return best_seconds(lambda: [factorised(block).nnz for _ in range(129)], 1)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
