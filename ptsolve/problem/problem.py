"""The immutable, validated description of one problem."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem import tables as t
from ptsolve.problem.files import fold_keys, override, read_tables
from ptsolve.problem.inputs import Inputs, element_counts, load_inputs
from ptsolve.problem.mistakes import SHOWN, Mistakes
from ptsolve.problem.observation import FILE_KEYS, Observation, check_observation
from ptsolve.problem.probing import probe_formulas
from ptsolve.splines.patch import SIDES


class Problem:
    """A problem from the tables of a problem file, given as nested dictionaries.

    Paths are relative to `folder`. Construction loads the input files and raises one InputError
    that lists every mistake.
    """

    def __init__(self, tables: Mapping[str, Any], folder: str | Path = ".") -> None:
        self._build(fold_keys(tables), Path(folder).absolute(), None)

    @classmethod
    def read(cls, source: str | Path, changes: Mapping[str, Any] | None = None) -> Problem:
        """From a TOML file or a shipped example's name, with "table.key" entries changed as by --set."""
        tables, folder = read_tables(source)
        return cls(override(tables, changes or {}), folder)

    def replace(self, changes: Mapping[str, Any]) -> Problem:
        """A copy with "table.key" entries changed; None removes a key. Unchanged files are not read again."""
        other = object.__new__(Problem)
        other._build(override(self._tables, changes), self._folder, self)
        return other

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, "warnings"):
            raise AttributeError("a Problem is immutable; use replace")
        super().__setattr__(name, value)

    def _build(self, tables: dict[str, Any], folder: Path, earlier: Problem | None) -> None:
        mistakes = Mistakes()
        given = _known_tables(tables, mistakes)
        geometry = t.read_table(t.Geometry, "geometry", given["geometry"], mistakes)
        equation = t.read_table(t.Equation, "equation", given["equation"], mistakes)
        self.observation = t.read_table(Observation, "observation", given["observation"], mistakes)
        self.objective = t.read_table(t.Objective, "objective", given["objective"], mistakes)
        discretization = t.read_table(t.Discretization, "discretization", given["discretization"], mistakes)
        self.solver = t.read_table(t.Solver, "solver", given["solver"], mistakes)

        self._files: tuple[Any, ...] = (geometry, *(getattr(self.observation, key) for key in FILE_KEYS))
        if earlier and earlier._files == self._files:
            inputs = earlier.inputs
        else:
            inputs = load_inputs(geometry, self.observation, folder, mistakes)
        self.inputs: Inputs = inputs
        self.images, self.instants, self.account = inputs.images, inputs.instants, inputs.account
        dimension = inputs.patch.dimension if inputs.patch else 3

        self.geometry = replace(geometry, kind=inputs.kind)
        self.sides = t.read_boundary(given["boundary"], dimension, mistakes)
        self.end_time = equation.end_time or (
            max(self.instants) if "images" in given["observation"] and self.instants else 1.0
        )
        self.equation = replace(equation, end_time=self.end_time)
        self.elements, self.time_elements = element_counts(discretization, inputs, dimension)
        self.discretization = replace(discretization, elements=self.elements, time_elements=self.time_elements)
        known_end = self.end_time if mistakes.clean("equation.end_time") else None
        check_observation(self.observation, set(given["observation"]), dimension, known_end, mistakes)
        self._check_times(known_end, mistakes)
        if inputs.patch and len(self.elements) != dimension:
            mistakes.add("discretization.elements", f"needs {dimension} counts for a {dimension}D domain")
        if inputs.patch and self.end_time and mistakes.clean("geometry", "discretization.elements"):
            self.patch = inputs.patch
            probe_formulas(self, mistakes)
        mistakes.raise_any()
        # Keep the frozen copies of arrays, so that later changes to the caller's do not show through.
        frozen = {key: getattr(self.observation, key) for key in FILE_KEYS}
        self._tables, self._folder = ({**given, "observation": fold_keys(given["observation"] | frozen)}, folder)
        self.warnings = inputs.warnings

    def _check_times(self, end_time: float | None, mistakes: Mistakes) -> None:
        if self.instants and max(self.instants) < 1e-15:
            mistakes.add("observation.instants", "needs an instant after 0; the state at 0 is given")
        elif self.instants and end_time and max(self.instants) > end_time * (1 + 1e-12):
            last = max(self.instants)
            mistakes.add("observation.instants", f"{last:g} lies past equation.end_time = {end_time:g}")
        if self.equation.initial == "image" and mistakes.clean("observation.images", "observation.instants"):
            with mistakes.at("equation.initial"):
                self.initial_image()

    @property
    def initial(self) -> Formula | Array:
        """The initial state: a formula, or an image with NaN where it is not known."""
        return self.equation.initial if isinstance(self.equation.initial, Formula) else self.initial_image()

    def initial_image(self) -> Array:
        if self.images is None or not self.instants or 0 not in self.instants:
            raise InputError('"image" needs observation.images with one at instant 0')
        image = self.images.values[self.instants.index(0)]
        if np.isnan(image).all():
            raise InputError("the image at instant 0 has no observed voxel")
        return image

    def input_files(self) -> list[Path]:
        return list(self.inputs.files)

    def describe(self) -> dict[str, Any]:
        """The problem as solved, with defaults filled in, in the terms of JSON."""
        tables = {name: t.plain(getattr(self, name)) for name in t.TABLES if name != "boundary"}
        tables["boundary"] = {name: t.plain(side) for name, side in zip(SIDES, self.sides, strict=False)}
        if self.images:
            del tables["observation"]["target"]
        if self.instants:
            tables["observation"]["instants"] = list(self.instants)
        return tables

    def fingerprint(self) -> str:
        """A hash of all that decides the optimum: the contents of files count, their names do not."""
        tables = self.describe()
        del tables["solver"], tables["geometry"]
        for key in {*FILE_KEYS, "noise"} - {"instants"}:
            tables["observation"].pop(key, None)
        tables["discretization"].pop("level", None)
        digest = hashlib.sha256(json.dumps(tables, sort_keys=True).encode())
        arrays = [self.patch.control_points, self.patch.weights, *(b.knots for b in self.patch.bases)]
        for array in [*arrays, *([self.images.values] if self.images else []), *self._sampled_callables()]:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def _sampled_callables(self) -> list[Array]:
        data = [self.equation.source, self.equation.initial, self.observation.target, self.observation.region]
        data += [side.value for side in self.sides]
        if not any(isinstance(formula, Formula) and formula.node is None for formula in data):
            return []
        return probe_formulas(self, Mistakes())


def _known_tables(tables: Mapping[str, Any], mistakes: Mistakes) -> dict[str, dict[str, Any]]:
    known: dict[str, dict[str, Any]] = {name: {} for name in t.TABLES}
    for name, table in tables.items():
        if name not in t.TABLES:
            if len(mistakes.messages) <= SHOWN:
                mistakes.add("", t.unknown_key(name, list(t.TABLES)))
        elif not isinstance(table, dict):
            mistakes.add(name, f"must be a table, as in [{name}]")
        else:
            known[name] = table
    return known
