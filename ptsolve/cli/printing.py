"""Summaries and tables as text."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from math import floor, log10
from typing import Any


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def with_error(value: float | None, error: float | None) -> str:
    """With no more digits than two of the error."""
    if value is None or not error:
        return "undetermined" if value is None else cell(value)
    digits = floor(log10(max(abs(value), error))) - floor(log10(error)) + 2
    return f"{value:.{min(digits, 6)}g} +- {error:.2g}"


def _fitted_lines(name: str, value: Any, error: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list):
        value, error = dict(enumerate(value, 1)), dict(enumerate(error, 1))
    if isinstance(value, dict):
        for part in value:
            yield from _fitted_lines(f"{name} {part}", value[part], error.get(part) if error else None)
    else:
        yield name, with_error(value, error)


def _fit_lines(summary: Mapping[str, Any]) -> dict[str, Any]:
    lines = dict(_fitted_lines("fitted", summary.get("fitted", {}), summary.get("standard_errors")))
    if "uncontrolled_rms" in summary:
        lines["without control"] = f"residual {summary['uncontrolled_rms']:.3g}, noise {summary['noise']:.3g}"
    if summary.get("explained") is not None:
        lines["explained"] = f"{summary['explained']:.1%} of the change in the data"
    if "withheld_error" in summary:
        lines["withheld error"] = f"{summary['withheld_error']:.4g}, linear interpolation {summary['linear_error']:.4g}"
    return lines


def summary_text(summary: Mapping[str, Any]) -> str:
    lines = _fit_lines(summary)
    keys = ["converged", "iterations", "residual", "objective", "misfit", "noise_level", "control_norm", "condition"]
    lines |= {key.replace("_", " "): summary[key] for key in keys if key in summary}
    lines["time"] = f"{summary['seconds']['total']:.2f} s"
    lines["peak memory"] = f"{summary['peak_memory_mb']:.0f} MB per rank"
    lines["result"] = summary.get("output", "not saved; name a file with -o")
    width = max(17, *(len(name) + 2 for name in lines))
    return "\n".join(f"{name:<{width}}{cell(value)}" for name, value in lines.items())


def validation_text(report: Mapping[str, Any]) -> str:
    label = next(iter(report["withheld"][0]))
    return table_text([*report["withheld"], {label: "all"} | {key: report[key] for key in ("error", "linear_error")}])


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    header = list(dict.fromkeys(key for row in rows for key in row))
    cells = [header, *([cell(row.get(key)) for key in header] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(text.rjust(n) for text, n in zip(line, widths, strict=True)) for line in cells)
