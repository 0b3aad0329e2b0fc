"""The parameters of the equation as a vector θ whose entries are of order one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, log1p
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.problem.boundary import REST
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem

RATES, LINEAR = ("kappa", "reaction", "transfer"), ("background", "inflow")
RANGE = 1e4  # of κ and the transfer coefficient, either way from the starting value
MAX_DECAY = 100.0  # of c·T
MIN_DECAY = 1e-4  # of c·T, if b is fitted too
MAX_LINEAR = 1e5


@dataclass(frozen=True)
class Unknown:
    """One entry of θ. `part` is its region, its part of the boundary or its interval, if it has any."""

    name: str
    part: str | int | None
    start: float
    lower: float = -MAX_LINEAR
    upper: float = MAX_LINEAR

    @property
    def label(self) -> str:
        return self.name if self.part is None else f"{self.name} {self.part}"


class Parameters:
    """θ holds log κ, log(1 + c·T) and the logarithm of the transfer coefficient; then those that enter linearly.

    These are the inflow's bumps, and c·T·(b − level)/spread, which unlike b stays finite as c vanishes. `level` and
    `spread` are the mean and the standard deviation of the data.
    """

    def __init__(self, problem: Problem, names: Sequence[str], level: float, spread: float) -> None:
        self._problem, self._level, self._spread, self._T = problem, level, spread, problem.end_time
        self.names = list(names)
        self.unknowns = [one for name in (*RATES, *LINEAR) if name in names for one in self._unknowns(name)]
        self._is = {name: np.array([one.name == name for one in self.unknowns]) for name in (*RATES, *LINEAR)}

    def _unknowns(self, name: str) -> list[Unknown]:
        problem = self._problem
        if name == "background":
            return [Unknown(name, None, 0.0)]
        if name == "inflow":
            bumps = next(side.inflow for side in problem.sides if side.value == "images")
            return [Unknown(name, k, x) for k, x in enumerate(bumps or [0.0] * (len(problem.instants or ()) - 1), 1)]
        given: Any = _transfers(problem) if name == "transfer" else getattr(problem.equation, name)
        parts = given.items() if isinstance(given, dict) else [(None, given)]
        if name != "reaction":
            return [Unknown(name, part, log(x), log(x / RANGE), log(x * RANGE)) for part, x in parts]
        least = log1p(MIN_DECAY) if "background" in self.names else 0.0
        decays = [(part, x * self._T) for part, x in parts]
        return [Unknown(name, part, max(log1p(x), least), least, log1p(max(MAX_DECAY, 2 * x))) for part, x in decays]

    def values(self, theta: Array) -> Array:
        """In the problem's units."""
        values, is_log, is_c = theta.copy(), self._is["kappa"] | self._is["transfer"], self._is["reaction"]
        values[is_log], values[is_c] = np.exp(theta[is_log]), np.expm1(theta[is_c]) / self._T
        if (is_b := self._is["background"]).any():
            values[is_b] = self._level + self._spread * theta[is_b] / self._decay(values[is_c])
        return values

    def _decay(self, fitted: Array) -> float:
        given = self._problem.equation.reaction
        if isinstance(given, Formula):
            return 1.0
        known = list(given.values()) if isinstance(given, dict) else given
        return self._T * float(np.mean(fitted if len(fitted) else known))

    def slopes(self, theta: Array) -> Array:
        """∂values/∂θ."""
        steps = 1e-7 * np.eye(len(theta))
        return np.array([self.values(theta + step) - self.values(theta - step) for step in steps]).T / 2e-7

    def tolerable(self, values: Array) -> Array:
        """The largest errors that still tell something: half of a value, or for one near zero, of its scale."""
        scales = {"reaction": 0.2 / self._T, "inflow": 1.0, "background": 2 * self._spread}
        sizes = np.where(self._is["background"], values - self._level, values)
        return np.maximum(np.abs(sizes), [scales.get(one.name, 0.0) for one in self.unknowns]) / 2

    def tables(self, entries: Sequence[Any]) -> dict[str, Any]:
        """One entry per unknown → for each name a number, a table by region or part, or a list."""
        tables: dict[str, Any] = {}
        for name in self.names:
            own = {one.part: entry for one, entry in zip(self.unknowns, entries, strict=True) if one.name == name}
            tables[name] = list(own.values()) if name == "inflow" else own.get(None, own)
        return tables

    def changes(self, theta: Array) -> dict[str, Any]:
        """For `Problem.replace`."""
        changes: dict[str, Any] = {}
        for name, value in self.tables(self.values(theta).tolist()).items():
            if name not in ("transfer", "inflow"):
                changes[f"equation.{name}"] = value
                continue
            keys = boundary_keys(self._problem, name) | ({REST: "boundary.inflow"} if name == "inflow" else {})
            changes |= {key: value[part] if isinstance(value, dict) else value for part, key in keys.items()}
        return changes


def boundary_keys(problem: Problem, word: str) -> dict[str, str]:
    """The keys under which the user's tables set `word`, by the names of their parts."""
    table = problem._tables["boundary"]
    named = {name: f"boundary.{name}.{word}" for name, own in table.items() if isinstance(own, dict) and word in own}
    return ({REST: f"boundary.{word}"} if word in table else {}) | named


def given_at(problem: Problem, key: str) -> Any:
    entry: Any = problem._tables
    for word in key.split("."):
        entry = entry[word]
    return entry


def _transfers(problem: Problem) -> float | dict[str, float]:
    given = {part: float(given_at(problem, key)) for part, key in boundary_keys(problem, "transfer").items()}
    return next(iter(given.values())) if len(given) == 1 else given


def check_parameters(problem: Problem, names: Sequence[str], mistakes: Mistakes) -> None:
    for name in ("kappa", "reaction"):
        if name in names and isinstance(getattr(problem.equation, name), Formula):
            mistakes.add(f"equation.{name}", "is a formula, which cannot be fitted; give a number, or one per region")
    reaction = problem.equation.reaction
    has_reaction = any(reaction.values()) if isinstance(reaction, dict) else reaction != 0
    if "background" in names and "reaction" not in names and not has_reaction:
        mistakes.add("equation.background", "has no effect while equation.reaction is 0; set that, or fit it too")
    if "inflow" in names and (all(side.value != "images" for side in problem.sides) or len(problem.instants or ()) < 2):
        mistakes.add("boundary.value", 'must be "images", of two scans or more, to fit the inflow between them')
    is_unknown = problem.equation.initial == "unknown" and set(names) & {*RATES, *LINEAR}
    if is_unknown and problem.images and len(problem.images.values) < 2:
        mistakes.add("equation.initial", '"unknown" takes two scans or more in a fit, which starts from the first')
    if "transfer" in names:
        if all(side.kind != "exchange" for side in problem.sides):
            mistakes.add("boundary.kind", 'must be "exchange" on some part, to fit the transfer coefficient')
        for key in boundary_keys(problem, "transfer").values():
            if not given_at(problem, key):
                mistakes.add(key, "is where its fit starts, and so must be above 0")
