"""Summaries and tables as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def summary_text(summary: Mapping[str, Any]) -> str:
    lines = {f"fitted {name}": value for name, value in summary.get("fitted", {}).items()}
    keys = ["converged", "iterations", "residual", "objective", "misfit", "noise_level", "control_norm", "condition"]
    lines |= {key.replace("_", " "): summary[key] for key in keys if key in summary}
    lines["time"] = f"{summary['seconds']['total']:.2f} s"
    lines["peak memory"] = f"{summary['peak_memory_mb']:.0f} MB per rank"
    lines["result"] = summary.get("output", "not saved; name a file with -o")
    return "\n".join(f"{name:<17}{cell(value)}" for name, value in lines.items())


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [header, *([cell(row.get(key)) for key in header] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(text.rjust(n) for text, n in zip(line, widths, strict=True)) for line in cells)
