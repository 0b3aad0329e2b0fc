"""What a result file says about its space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ptsolve.formulas.formula import Formula
from ptsolve.problem import tables
from ptsolve.problem.mistakes import Mistakes


@dataclass(frozen=True, eq=False)
class Stored:
    """`problem` holds the tables as solved, and `datasets` the arrays by their names in the file."""

    problem: Mapping[str, Any]
    datasets: Mapping[str, Any]

    initial = Formula.of("equation.initial", 0)  # the coefficients hold it

    @property
    def degree(self) -> int:
        return int(self.problem["discretization"]["degree"])

    @property
    def control_space(self) -> str:
        return self.problem["discretization"]["control_space"]

    @property
    def form(self) -> str:
        return "voxels" if "voxels" in self.datasets else self.problem["discretization"].get("form", "strong")

    @cached_property
    def equation(self) -> tables.Equation:
        return _record(tables.Equation, "equation", self.problem["equation"])

    @cached_property
    def boundary(self) -> dict[str, tables.Side]:
        return {name: _record(tables.Side, f"boundary.{name}", side) for name, side in self.problem["boundary"].items()}

    @property
    def sides(self) -> tuple[tables.Side, ...]:
        return tuple(self.boundary.values())


def _record(table: type[tables.Table], name: str, given: Mapping[str, Any]) -> tables.Table:
    mistakes = Mistakes()
    record = tables.read_table(table, name, {key: _readable(key, value) for key, value in given.items()}, mistakes)
    mistakes.raise_any()
    return record


def _readable(key: str, value: Any) -> Any:
    """What only Python or a table knew is stored by its effect, so any formula but zero can hold its place."""
    if isinstance(value, list):
        return [_readable(key, entry) for entry in value]
    if value == {"python": "array"}:
        return "an array"
    is_series = key == "value" and isinstance(value, dict)
    return (lambda *_: np.nan) if is_series or value == {"python": "callable"} else value
