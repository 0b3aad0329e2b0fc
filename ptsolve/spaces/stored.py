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
from ptsolve.splines.patch import SIDES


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

    @cached_property
    def equation(self) -> tables.Equation:
        return _record(tables.Equation, "equation", self.problem["equation"])

    @cached_property
    def sides(self) -> tuple[tables.Side, ...]:
        given = self.problem["boundary"]
        return tuple(_record(tables.Side, f"boundary.{name}", given[name]) for name in SIDES if name in given)


def _record(table: type[tables.Table], name: str, given: Mapping[str, Any]) -> tables.Table:
    """A callable is stored by its projection, so its place needs only some formula that is not zero."""
    readable = {key: (lambda *_: np.nan) if isinstance(value, dict) else value for key, value in given.items()}
    mistakes = Mistakes()
    record = tables.read_table(table, name, readable, mistakes)
    mistakes.raise_any()
    return record
