"""The cells of the tables, with the figures printed by Mardal, Sogn and Takacs (2024, Section 5)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

PRINTED: dict[int, list[list[float]]] = {
    1: [
        [38, 40, 38, 32, 31, 25, 27, 27, 23, 21],
        [33, 38, 37, 37, 34, 23, 25, 25, 19, 19],
        [31, 34, 42, 43, 43, 21, 23, 23, 17, 17],
        [26, 39, 46, 48, 48, 19, 21, 19, 15, 15],
        [27, 42, 53, 55, 48, 15, 17, 17, 13, 11],
        [34, 45, 54, 55, 45, 13, 13, 13, 11, 7],
        [41, 50, 57, 53, 30, 17, 13, 17, 11, 27],
    ],
    2: [
        [33, 40, 47, 50, 48, 8, 9, 13, 15, 15],
        [37, 44, 49, 50, 49, 8, 10, 13, 15, 15],
        [41, 44, 50, 50, 49, 10, 11, 13, 15, 17],
        [43, 45, 50, 50, 49, 9, 11, 13, 15, 15],
    ],
    3: [
        [1.99, 1.99, 1.95, 1.99, 1.99, 1.95, 7.78, 370.46, 350.08],
        [1.99, 1.98, 1.92, 1.99, 1.98, 1.92, 7.78, 355.58, 332.98],
        [1.98, 1.97, 1.90, 1.98, 1.97, 1.90, 7.76, 321.83, 299.80],
        [1.96, 1.94, 1.81, 1.96, 1.94, 1.81, 7.59, 239.94, 224.48],
        [1.83, 1.81, 1.48, 1.83, 1.81, 1.48, 6.88, 104.75, 82.72],
        [1.52, 1.50, 1.14, 1.52, 1.50, 1.14, 5.60, 57.62, 44.61],
        [1.20, 1.19, 1.02, 1.20, 1.19, 1.02, 4.37, 40.50, 35.68],
    ],
    4: [
        [1.04, 1.66, 1.90, 1.04, 1.66, 1.90, 1.41, 15.82, 231.32],
        [1.09, 1.74, 1.96, 1.09, 1.74, 1.96, 1.27, 8.49, 141.61],
        [1.17, 1.71, 1.98, 1.17, 1.71, 1.98, 1.27, 6.36, 94.50],
        [1.27, 1.79, 1.99, 1.27, 1.79, 1.99, 1.34, 4.68, 66.78],
    ],
    5: [
        [28, 36, 29, 24, 40, 47, 50, 46],
        [29, 41, 37, 29, 46, 48, 62, 63],
        [30, 44, 48, 28, 46, 52, 59, 64],
        [30, 43, 52, 39, 65, 57, 65, 75],
    ],
}

ALPHAS = [{"alpha": 10.0**-k} for k in range(7)]
DEGREES = [{"degree": p} for p in (2, 3, 4, 5)]
SYSTEMS = [{"formulation": "3x3"}, {"formulation": "2x2"}]
SPACES: list[dict[str, Any]] = [{"always": False}, {"always": True}, {"control_space": "smooth"}]

# For each table: its rows, its groups of columns, and the columns of a group.
LAYOUTS: dict[int, tuple[list[Any], list[Any], list[Any]]] = {
    1: (ALPHAS, SYSTEMS, [{"kappa": 10.0**-k} for k in range(-1, 4)]),
    2: (DEGREES, SYSTEMS, [{"level": level} for level in range(2, 7)]),
    3: (ALPHAS, SPACES, [{"kappa": kappa} for kappa in (10.0, 0.1, 0.001)]),
    4: (DEGREES, SPACES, [{"level": level} for level in (2, 4, 6)]),
    5: (
        [{"level": level} for level in range(2, 6)],
        [{"formulation": "3x3", "blocks": blocks} for blocks in ("cholesky", "multigrid")],
        ALPHAS[::2],
    ),
}


@dataclass(frozen=True)
class Setting:
    """The condensed formulation stands for the condition number of P⁻¹S."""

    formulation: str = "condensed"
    level: int = 6
    degree: int = 2
    alpha: float = 1e-3
    kappa: float = 1e-2
    always: bool = False
    control_space: str = "reduced"
    blocks: str = "cholesky"


@dataclass(frozen=True)
class Cell:
    table: int
    row: str
    group: str
    column: str
    setting: Setting
    printed: float


def cells() -> list[Cell]:
    found = []
    for table, (rows, groups, columns) in LAYOUTS.items():
        for row, figures in zip(rows, PRINTED[table], strict=True):
            for (group, column), printed in zip(product(groups, columns), figures, strict=True):
                setting = Setting(**row, **group, **column)
                found.append(Cell(table, _label(row), _label(group), _label(column), setting, printed))
    return found


def _label(part: dict[str, Any]) -> str:
    if "always" in part:
        return "full observation" if part["always"] else "partial observation"
    return ", ".join(f"{key} {value:g}" if not isinstance(value, str) else value for key, value in part.items())
