"""The tables of a problem file as immutable records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from ptsolve.errors import InputError, brief, nearest
from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v
from ptsolve.problem.keys import MAX_ELEMENTS, MAX_LEVEL, formula, key
from ptsolve.problem.mistakes import SHOWN, Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.splines.patch import MAX_DEGREE, SIDES, Patch

BLOCK_SOLVERS = ("cholesky", "shared-cholesky", "multigrid", "diagonalization", "hybrid")

Table = TypeVar("Table")


def _patch(value: Any) -> Patch:
    if not isinstance(value, Patch):
        raise InputError(f"must be a ptsolve.Patch, given in Python, not {brief(value)}")
    return value


@dataclass(frozen=True)
class Geometry:
    kind: str | None = key(v.choice("quarter-annulus", "box", "file", "image", "patch"), None)
    size: tuple[float, ...] | None = key(v.list_of(v.number(1e-12, 1e12), 1, 3), None)
    path: str | None = key(v.text, None)
    patch: Patch | None = key(_patch, None)


@dataclass(frozen=True)
class Equation:
    kappa: float = key(v.positive)
    reaction: float = key(v.non_negative, 0.0)
    end_time: float | None = key(v.number(1e-15, 1e15), None)
    source: Formula = formula(0)
    initial: Formula | str = formula(0, "image")


@dataclass(frozen=True)
class Side:
    kind: str = key(v.choice("dirichlet", "neumann", "robin"), "dirichlet")
    value: Formula = formula(0)
    gamma: float | None = key(v.non_negative, None)


@dataclass(frozen=True)
class Objective:
    alpha: float = key(v.positive)


@dataclass(frozen=True)
class Discretization:
    degree: int = key(v.integer(2, MAX_DEGREE), 2)
    level: int | None = key(v.integer(0, MAX_LEVEL), None)
    elements: tuple[int, ...] | None = key(v.list_of(v.integer(1, MAX_ELEMENTS), 1, 3), None)
    time_elements: int | None = key(v.integer(1, MAX_ELEMENTS), None)
    control_space: str = key(v.choice("discontinuous", "reduced", "smooth"), "discontinuous")


@dataclass(frozen=True)
class Solver:
    formulation: str = key(v.choice("condensed", "2x2", "3x3"), "condensed")
    blocks: str = key(v.choice("auto", *BLOCK_SOLVERS), "auto")
    rtol: float = key(v.number(1e-16, 0.5), 1e-6)
    max_iterations: int = key(v.integer(1, 10**6), 500)
    estimate_condition: bool = key(v.boolean, False)
    multigrid_cycle: str = key(v.choice("w", "v"), "w")
    multigrid_steps: int = key(v.integer(1, 100), 2)
    multigrid_cycles: int = key(v.integer(1, 100), 1)
    checkpoint_seconds: float = key(v.non_negative, 600.0)
    memory_limit_mb: float | None = key(v.positive, None)


TABLES: dict[str, Any] = {
    "geometry": Geometry,
    "equation": Equation,
    "boundary": Side,
    "observation": Observation,
    "objective": Objective,
    "discretization": Discretization,
    "solver": Solver,
}
KEYS = [f"{name}.{f.name}" for name, table in TABLES.items() for f in fields(table)]


def read_table(table: type[Table], name: str, given: Mapping[str, Any], mistakes: Mistakes) -> Table:
    """Build a record. A key with a mistake keeps its default, so that checking can go on."""
    known = {f.name: f for f in fields(table)}  # type: ignore[arg-type]
    for stranger in [word for word in given if word not in known][:SHOWN]:
        mistakes.add("", unknown_key(f"{name}.{stranger}", [*known, *(SIDES if name == "boundary" else ())]))
    read = {}
    for word, f in known.items():
        read[word] = None if f.default is MISSING else _read(f.metadata, f"{name}.{word}", f.default)
        if word in given:
            with mistakes.at(f"{name}.{word}"):
                read[word] = _read(f.metadata, f"{name}.{word}", given[word])
        elif f.default is MISSING:
            mistakes.add(f"{name}.{word}", "is required")
    return table(**read)


def _read(metadata: Mapping[str, Any], name: str, value: Any) -> Any:
    if value is None:
        return None
    if "reader" in metadata:
        return metadata["reader"](value)
    if isinstance(value, str) and value.strip().lower() == metadata["keyword"]:
        return metadata["keyword"]
    return Formula.of(name, value)


def unknown_key(name: str, siblings: list[str]) -> str:
    """The message for an unknown key, with the same key in another table or the nearest one in its own."""
    word = name.rpartition(".")[2]
    elsewhere = [known for known in KEYS if known.endswith(f".{word}")]
    hint = f"; did you mean {elsewhere[0]}?" if elsewhere else nearest(word, siblings)
    return f"{name[:100]}: unknown key{hint or '; valid here: ' + ', '.join(siblings)}"


def read_boundary(given: Mapping[str, Any], dimension: int, mistakes: Mistakes) -> tuple[Side, ...]:
    """One record per side, in the order of SIDES: [boundary] with [boundary.left] and so on over it."""
    shared = read_table(Side, "boundary", {k: x for k, x in given.items() if k not in SIDES}, mistakes)
    sides = []
    for index, name in enumerate(SIDES):
        own = given.get(name, {})
        if not isinstance(own, Mapping):
            mistakes.add(f"boundary.{name}", f"must be a table, as in [boundary.{name}]")
            own = {}
        if index >= 2 * dimension:
            if own:
                mistakes.add(f"boundary.{name}", f"a {dimension}D domain has no such side")
            continue
        override = read_table(Side, f"boundary.{name}", own, mistakes)
        side = Side(**{word: getattr(override if word in own else shared, word) for word in vars(shared)})
        if side.kind == "robin" and side.gamma is None and mistakes.clean("boundary"):
            mistakes.add(f"boundary.{name}.gamma" if own else "boundary.gamma", "a Robin side requires it")
        if side.kind != "robin" and "gamma" in own:
            mistakes.add(f"boundary.{name}.gamma", 'applies to kind = "robin" only')
        sides.append(side)
    if shared.gamma is not None and mistakes.clean("boundary") and all(s.kind != "robin" for s in sides):
        mistakes.add("boundary.gamma", 'applies to kind = "robin" only, and no side is of that kind')
    return tuple(sides)


def plain(value: Any) -> Any:
    """A record or value in the terms of JSON, with a placeholder for what exists only in Python."""
    if isinstance(value, Formula):
        return {"python": "callable"} if value.node is None else value.given
    if isinstance(value, Patch | v.Pixels):
        return {"python": "patch" if isinstance(value, Patch) else "array"}
    if isinstance(value, tuple(TABLES.values())):
        return {word: plain(entry) for word, entry in vars(value).items() if entry is not None}
    return [plain(entry) for entry in value] if isinstance(value, tuple) else value
