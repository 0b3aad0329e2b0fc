"""The tables of a problem file as immutable records."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, TypeVar

from ptsolve.errors import InputError, brief, nearest
from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v
from ptsolve.problem.coefficients import Coefficient, coefficient
from ptsolve.problem.columns import Column, ColumnSpline
from ptsolve.problem.keys import MAX_ELEMENTS, MAX_LEVEL, formula, key
from ptsolve.problem.mistakes import SHOWN, Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.problem.tensor_images import FRAMES, ORDERS
from ptsolve.problem.tensors import Entries, read_tensor_key
from ptsolve.splines.patch import MAX_DEGREE, SIDES, Patch

BLOCK_SOLVERS = ("cholesky", "shared-cholesky", "multigrid", "diagonalization", "hybrid", "polynomial")

Table = TypeVar("Table")


def _patch(value: Any) -> Patch:
    if not isinstance(value, Patch):
        raise InputError(f"must be a ptsolve.Patch, given in Python, not {brief(value)}")
    return value


@dataclass(frozen=True)
class Geometry:
    kind: str | None = key(v.choice("quarter-annulus", "box", "file", "image", "patch", "mask"), None)
    size: tuple[float, ...] | None = key(v.list_of(v.number(1e-12, 1e12), 1, 3), None)
    path: str | None = key(v.text, None)
    patch: Patch | None = key(_patch, None)
    mask: str | tuple[str, ...] | v.Pixels | None = key(v.images, None)
    regions: dict[str, tuple[int, ...]] | None = key(
        v.table_of(v.one_or_list(v.integer(-(2**53), 2**53), 2**16), "{ grey = [1], white = [2, 41] }"), None
    )


@dataclass(frozen=True)
class Equation:
    kappa: Coefficient = key(coefficient("equation.kappa", v.positive))
    reaction: Coefficient = key(coefficient("equation.reaction", v.non_negative), 0.0)
    end_time: float | None = key(v.number(1e-15, 1e15), None)
    source: Formula = formula(0)
    initial: Formula | str = formula(0, "image", "unknown")
    background: float | None = key(v.number(-1e100, 1e100), None)
    tensor: str | v.Pixels | Entries | None = key(read_tensor_key, None)
    tensor_order: str | None = key(v.choice(*ORDERS), None)
    tensor_frame: str | None = key(v.choice(*FRAMES), None)


@dataclass(frozen=True)
class Side:
    """The condition on a part of the boundary. In a Problem, a measured `value` has become a Formula."""

    kind: str = key(v.choice("dirichlet", "neumann", "robin", "exchange"), "dirichlet")
    value: Any = formula(0, "images", table=Column.of)
    gamma: float | None = key(v.non_negative, None)
    transfer: float | None = key(v.non_negative, None)
    interpolation: str | None = key(v.choice("cubic", "linear"), None)
    inflow: tuple[float, ...] | None = key(v.list_of(v.number(-1e6, 1e6), 1, MAX_ELEMENTS), None)
    where: Formula | None = formula(None)
    sides: tuple[tuple[int, int], ...] | None = key(v.list_of(v.list_of(v.integer(0, 2**20), 2, 2), 0, 2**20), None)


@dataclass(frozen=True)
class Objective:
    alpha: float = key(v.positive)
    persistence: float | None = key(v.number(0, 1e15), None)


@dataclass(frozen=True)
class Discretization:
    degree: int = key(v.integer(2, MAX_DEGREE), 2)
    level: int | None = key(v.integer(0, MAX_LEVEL), None)
    elements: tuple[int, ...] | None = key(v.list_of(v.integer(1, MAX_ELEMENTS), 1, 3), None)
    time_elements: int | None = key(v.integer(1, MAX_ELEMENTS), None)
    control_space: str = key(v.choice("discontinuous", "reduced", "smooth"), "discontinuous")
    form: str = key(v.choice("auto", "strong", "weak"), "auto")
    graded_steps: int | None = key(v.integer(0, 20), None)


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
    space_ranks: str | int = key(v.either(str, v.choice("auto"), v.integer(1, 2**31)), "auto")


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
    if isinstance(value, str) and value.strip().lower() in metadata["keywords"]:
        return value.strip().lower()
    if isinstance(value, Mapping) and metadata["table"]:
        return metadata["table"](value)
    return Formula.of(name, value)


def unknown_key(name: str, siblings: list[str]) -> str:
    """The message for an unknown key, with the same key in another table or the nearest one in its own."""
    word = name.rpartition(".")[2]
    elsewhere = [known for known in KEYS if known.endswith(f".{word}")]
    hint = f"; did you mean {elsewhere[0]}?" if elsewhere else nearest(word, siblings)
    return f"{name[:100]}: unknown key{hint or '; valid here: ' + ', '.join(siblings)}"


def plain(value: Any) -> Any:
    """A record or value in the terms of JSON, with a placeholder for what exists only in Python."""
    if isinstance(value, Formula) and isinstance(value.given, ColumnSpline):
        return vars(value.given.column).copy()
    if isinstance(value, dict):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, Formula):
        return {"python": "callable"} if value.node is None else value.given
    if isinstance(value, Patch | v.Pixels):
        return {"python": "patch" if isinstance(value, Patch) else "array"}
    if isinstance(value, tuple(TABLES.values())):
        return {word: plain(entry) for word, entry in vars(value).items() if entry is not None}
    return [plain(entry) for entry in value] if isinstance(value, tuple) else value
