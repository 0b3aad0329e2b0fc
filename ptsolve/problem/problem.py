"""The immutable, validated description of one problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem import boundary as b
from ptsolve.problem import tables as t
from ptsolve.problem.coefficients import by_region
from ptsolve.problem.columns import Column, ColumnSpline
from ptsolve.problem.files import fold_keys, override, read_tables
from ptsolve.problem.fingerprint import fingerprint
from ptsolve.problem.grading import InitialLayer
from ptsolve.problem.inputs import Inputs, Wanted, load_inputs
from ptsolve.problem.mistakes import SHOWN, Mistakes
from ptsolve.problem.observation import FILE_KEYS, Observation, check_observation
from ptsolve.problem.probing import Probing
from ptsolve.problem.resolution import chosen_form, element_counts
from ptsolve.problem.screening import is_blank
from ptsolve.problem.tensor_images import load_tensor
from ptsolve.problem.tensors import FormulaTensor, ImageTensor, Tensor
from ptsolve.problem.values import Pixels
from ptsolve.splines.basis import Basis
from ptsolve.splines.sides import Side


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

    def _with_inputs(self, inputs: Inputs, changes: Mapping[str, Any]) -> Problem:
        """Like `replace`, with other measurements than the files hold, on the same interval and steps of time."""
        other = object.__new__(Problem)
        other._build(override(self._tables, {**self.same_steps, **changes}), self._folder, self, inputs)
        return other

    @property
    def same_steps(self) -> dict[str, Any]:
        """The changes that keep the time grid, whose defaults follow the data and κ."""
        return {
            "equation.end_time": self.end_time,
            "discretization.time_elements": self.time_elements,
            "discretization.graded_steps": self.discretization.graded_steps,
        }

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, "warnings"):
            raise AttributeError("a Problem is immutable; use replace")
        super().__setattr__(name, value)

    def _build(
        self, tables: dict[str, Any], folder: Path, earlier: Problem | None, inputs: Inputs | None = None
    ) -> None:
        mistakes, self._folder = Mistakes(), folder
        given = _known_tables(tables, mistakes)
        self.geometry = t.read_table(t.Geometry, "geometry", given["geometry"], mistakes)
        self.equation = t.read_table(t.Equation, "equation", given["equation"], mistakes)
        conditions = b.read_conditions(given["boundary"], mistakes)
        self.observation = t.read_table(Observation, "observation", given["observation"], mistakes)
        self.objective = t.read_table(t.Objective, "objective", given["objective"], mistakes)
        self.discretization = t.read_table(t.Discretization, "discretization", given["discretization"], mistakes)
        self.solver = t.read_table(t.Solver, "solver", given["solver"], mistakes)

        self._load(conditions, earlier, inputs, mistakes)
        warnings = [*self.inputs.warnings, *self._settle_times(given, bool(conditions.columns), mistakes)]
        if self.inputs.patch:
            self.patch = self.inputs.patch
            self._settle_boundary(conditions, mistakes)
            warnings += self._settle_space(given, mistakes)
        if self.inputs.patch and mistakes.clean("geometry", "discretization.elements"):
            self._probing().values(mistakes)
            warnings += self._load_tensor(earlier, mistakes)
        mistakes.raise_any()
        self._settle_grading()
        # Keep the frozen copies of arrays, so that later changes to the caller's do not show through.
        for name in ("geometry", "equation", "observation"):
            frozen = {key: value for key, value in vars(getattr(self, name)).items() if isinstance(value, Pixels)}
            given[name] = given[name] | frozen
        self._tables = given
        self.warnings = tuple(warnings)

    def _load(
        self, conditions: b.Conditions, earlier: Problem | None, inputs: Inputs | None, mistakes: Mistakes
    ) -> None:
        geometry, observation = self.geometry, self.observation
        by_label = any(isinstance(value, dict) for value in (self.equation.kappa, self.equation.reaction))
        sides = (conditions.shared, *conditions.named.values())
        wanted = Wanted(conditions.columns, by_label, any((s.kind, s.value) == ("exchange", "images") for s in sides))
        self._files: tuple[Any, ...] = (geometry, wanted, *(getattr(observation, key) for key in FILE_KEYS))
        if inputs is None and earlier and earlier._files == self._files:
            inputs = earlier.inputs
        self.inputs: Inputs = inputs or load_inputs(geometry, observation, wanted, self._folder, mistakes)
        self.images, self.instants, self.account = self.inputs.images, self.inputs.instants, self.inputs.account
        self.domain, self.mask, self.readings = self.inputs.domain, self.inputs.mask, self.inputs.readings
        self.regions = self.mask.regions if self.mask else tuple(self.domain.subdomains) if self.domain else ()
        self.geometry = replace(geometry, kind=self.inputs.kind)

    def _settle_times(self, given: Mapping[str, Any], has_series: bool, mistakes: Mistakes) -> list[str]:
        last = max(self.instants) if "images" in given["observation"] and self.instants else 1.0
        if self.readings and self.readings.times[-1] > 0:
            last = float(self.readings.times[-1])
        self.end_time = self.equation.end_time or last or 1.0
        self.equation = replace(self.equation, end_time=self.end_time)
        self.objective = replace(self.objective, persistence=self.objective.persistence or None)
        dimension = self.inputs.patch.dimension if self.inputs.patch else 3
        self.elements, self.time_elements = element_counts(self.discretization, self.inputs, dimension)
        known_end = self.end_time if mistakes.clean("equation.end_time") else None
        keys = set(given["observation"])
        check_observation(self.observation, keys, has_series or "sensors" in keys, known_end, mistakes)
        self._check_times(known_end, mistakes)
        if (
            self.equation.initial == "unknown"
            and self.observation.target == "free"
            and not keys & {"images", "sensors"}
        ):
            mistakes.add("equation.initial", '"unknown" needs data: a formula as observation.target, images or sensors')
        warnings: list[str] = []
        with mistakes.at("observation.sensors"):
            if self.readings:
                self.readings, warnings = self.readings.until(self.end_time)
                self.account += tuple(self.readings.account(self.end_time))
        return warnings

    def _settle_boundary(self, conditions: b.Conditions, mistakes: Mistakes) -> None:
        if self.domain:
            boundary = b.on_patches(conditions, self.domain, mistakes)
        else:
            boundary = b.on_voxels(conditions, self.patch.dimension, mistakes)
        scans = self.instants if self.observation.images is not None else None
        b.check_conditions(conditions, boundary, scans, self.mask is not None, mistakes)
        steps = Basis.on(np.linspace(0, self.end_time, self.time_elements + 1), self.discretization.degree)
        for name, side in boundary.items():
            if isinstance(side.value, Column) and side.value in self.inputs.series:
                with mistakes.at(key := f"boundary.{name}.value" if name in conditions.named else "boundary.value"):
                    spline = ColumnSpline.of(side.value, self.inputs.series[side.value], steps)
                    boundary[name] = replace(side, value=Formula(key, spline))
        self.boundary, self.sides = boundary, tuple(boundary.values())
        self.observed_sides: Sequence[Side] = ()
        with mistakes.at("observation.sides"):
            if names := self.observation.sides:
                if self.domain is None:
                    raise InputError("needs splines; on a mask, give a thin observation.region")
                sides = (b.sides_named(name, conditions.named.get(name), self.domain) for name in names)
                self.observed_sides = sorted({side for own in sides for side in own})

    def _settle_space(self, given: Mapping[str, Any], mistakes: Mistakes) -> list[str]:
        options, d = self.discretization, self.patch.dimension
        if len(self.elements) != d:
            mistakes.add("discretization.elements", f"needs {d} counts for a {d}D domain")
        elif self.mask and options.elements not in (None, self.elements):
            mistakes.add("discretization.elements", "does not apply to a mask, whose voxels are the elements")
        if self.readings and self.readings.points.shape[1] != d:
            mistakes.add("observation.points", f"each needs {d} coordinates on a {d}D domain")
        for name in ("kappa", "reaction"):
            if isinstance(values := getattr(self.equation, name), dict) and mistakes.clean("geometry"):
                with mistakes.at(f"equation.{name}"):
                    by_region(values, self.regions)
        is_papers = "control_space" in given["discretization"] or self.solver.formulation != "condensed"
        self.form, self.leaves_form_open, warnings = "weak", options.form == "auto", list[str]()
        with mistakes.at("discretization.form"):
            self.form, warnings = chosen_form(options.form, is_papers, self.inputs, self.equation, self.boundary)
        if self.form != "strong" and options.control_space != "discontinuous":
            warnings.append("discretization.control_space applies to the strong form only, and is ignored")
        self.discretization = replace(
            options,
            elements=self.elements,
            time_elements=self.time_elements,
            control_space=options.control_space if self.form == "strong" else "discontinuous",
            form="strong" if self.form == "strong" else "weak",
        )
        return warnings

    def _settle_grading(self) -> None:
        if self.domain and self.form == "weak" and self.discretization.graded_steps is None:
            halvings = 0
            if (initial := self.initial) is not None:
                with suppress(InputError):  # a formula need not be finite at the points of this estimate
                    layer = InitialLayer(self.domain, initial, self.boundary, self.equation.kappa, self.tensor)
                    halvings = layer.halvings(self.elements, self.end_time / self.time_elements)
            self.discretization = replace(self.discretization, graded_steps=halvings)

    def _load_tensor(self, earlier: Problem | None, mistakes: Mistakes) -> Sequence[str]:
        source, order, frame = self.equation.tensor, self.equation.tensor_order, self.equation.tensor_frame
        self._tensor_keys: tuple[Any, ...] = (self.mask or self.domain, source, order, frame)
        self.tensor: Tensor | None = None
        if (order or frame) and not isinstance(source, str | Pixels):
            mistakes.add(f"equation.tensor_{'order' if order else 'frame'}", "needs an image as equation.tensor")
        with mistakes.at("equation.tensor"):
            if earlier and earlier._tensor_keys == self._tensor_keys:
                self.tensor = earlier.tensor
            elif isinstance(source, tuple):
                self.tensor = FormulaTensor(source)
                for points in self._probing().inside():
                    self.tensor(points)
            elif source is not None:
                grids = [self.mask.centres(self.mask.voxels)] if self.mask else self._probing().inside()
                points = tuple(np.hstack([np.reshape(np.broadcast_arrays(*x), (len(x), -1)) for x in grids]))
                self.tensor = load_tensor(source, order, frame, self.patch, points, self._folder)
        if not isinstance(self.tensor, ImageTensor):
            return ()
        self.account += self.tensor.account
        return self.tensor.warnings

    def _probing(self) -> Probing:
        return Probing(
            self.inputs, self.equation, self.boundary, self.observation, self.observed_sides, self.discretization
        )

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
    def initial(self) -> Formula | Array | None:
        """The initial state: a formula, an image with NaN where it is not known, or None if none of it is."""
        initial = self.equation.initial
        return initial if isinstance(initial, Formula) else self.initial_image() if initial == "image" else None

    @property
    def suits_modes(self) -> bool:
        """Whether all of space is observed, and no block solver is asked for that works on B-splines."""
        is_limited = self.observation.region or self.observed_sides or self.images or self.readings
        return not is_limited and self.solver.blocks in ("auto", "diagonalization")

    def initial_image(self) -> Array:
        if self.images is None or not self.instants or 0 not in self.instants:
            raise InputError('"image" needs observation.images with one at instant 0')
        image = self.images.values[self.instants.index(0)]
        if is_blank(image):
            raise InputError("the image at instant 0 has no observed voxel")
        return image

    def input_files(self) -> list[Path]:
        return [*self.inputs.files, *(self.tensor.files if isinstance(self.tensor, ImageTensor) else ())]

    def describe(self) -> dict[str, Any]:
        """The problem as solved, with defaults filled in, in the terms of JSON."""
        tables = {name: t.plain(getattr(self, name)) for name in t.TABLES}
        if self.images or self.readings:
            del tables["observation"]["target"]
        if self.instants:
            tables["observation"]["instants"] = list(self.instants)
        return tables

    def fingerprint(self) -> str:
        """A hash of all that decides the optimum: the contents of files count, their names do not."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        equation, observation, values = self.equation, self.observation, [side.value for side in self.sides]
        data = [
            equation.source,
            equation.initial,
            equation.kappa,
            equation.reaction,
            observation.target,
            observation.region,
        ]
        callables = [
            formula.given for formula in data + values if isinstance(formula, Formula) and formula.node is None
        ]
        samples = self._probing().values(Mistakes()) if callables else []
        samples += [np.array(series.coefficients) for series in callables if isinstance(series, ColumnSpline)]
        if isinstance(self.tensor, ImageTensor):
            samples += [self.tensor.values, self.tensor.to_index]
        elif self.tensor:
            samples += [self.tensor(points) for points in self._probing().inside()]
        return fingerprint(self.describe(), self.inputs, samples)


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
