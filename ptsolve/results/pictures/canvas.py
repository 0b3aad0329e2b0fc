"""Figures, colour scales and saving."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.extras import require
from ptsolve.results.atomic import atomic

STILL_ENDINGS = (".png", ".pdf", ".svg", ".jpg")
UNOBSERVED = "0.88"
LONGEST_NAME = 30


def figure(width: float, height: float) -> Any:
    return require("matplotlib.figure").Figure(figsize=(width, height), layout="constrained")


def save(picture: Any, path: Path) -> None:
    with atomic(path) as stream:
        picture.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def limits(arrays: Iterable[Array], share: float = 0.0) -> tuple[float, float]:
    """Without a `share` of the values at each end, unless all others are the same."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = np.quantile(values, [share, 1 - share]).tolist() if len(values) else (0.0, 0.0)
    if share and low == high:
        return limits([values])
    pad = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1.0
    return low - pad, high + pad


def state_colours(arrays: Iterable[Array], is_measured: bool = False) -> dict[str, Any]:
    """One scale for data and state, so that they can be compared."""
    low, high = limits(arrays, 0.002 * is_measured)
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def control_colours(arrays: Iterable[Array]) -> dict[str, Any]:
    """White is zero. A short burst at t = 0 would hide all else, so the extreme values are cut off."""
    size = np.abs(np.concatenate([array[np.isfinite(array)] for array in arrays]))
    top = float(np.quantile(size, 0.998)) or float(size.max()) or 1.0
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}


def shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def mark_if_unconverged(picture: Any, summary: dict[str, Any]) -> None:
    if not summary["converged"]:
        picture.text(0.005, 0.995, "not converged", color="red", va="top")
