"""Solves a problem for every combination of some keys' values. The result files are its only memory."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError, NotConvergedError, PtsolveError
from ptsolve.parallel.failure import together
from ptsolve.problem.files import override, read_tables
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem
from ptsolve.results import hdf5
from ptsolve.results.atomic import check_writable
from ptsolve.results.pictures.curves import draw_l_curve
from ptsolve.results.tables import write_csv
from ptsolve.run.job import Job
from ptsolve.run.launch import agreed
from ptsolve.run.reading import Given, read_together
from ptsolve.run.solution import DistributedResult
from ptsolve.run.solve import solve

ALPHA = "objective.alpha"
COLUMNS = ("converged", "iterations", "objective", "misfit", "control_norm", "condition", "state_dofs")
MAX_RUNS, MAX_KEPT = 10_000, 100


def table_row(run: Mapping[str, Any]) -> dict[str, Any]:
    figures = {key: run[key] for key in COLUMNS if key in run}
    return run["values"] | figures | {"seconds": run["seconds"]["total"], "file": Path(run["output"]).name}


class Sweep:
    """`output` is a folder, or a .csv table with a folder of the same stem. Creating one checks every run."""

    def __init__(
        self,
        source: str,
        changes: Mapping[str, Any],
        over: Mapping[str, Sequence[Any]],
        output: Path,
        job: Job,
    ) -> None:
        self.job, self.is_root = job, job.comm.rank == 0
        is_table = output.suffix.lower() == ".csv"
        self.folder = output.with_suffix("") if is_table else output
        self.table = output if is_table else output / "table.csv"
        self.files = {"table": str(self.table)}
        if not 0 < prod(map(len, over.values())) <= MAX_RUNS:
            raise InputError(f"--over: a sweep needs from 1 to {MAX_RUNS:,} runs")
        self._source, self._changes = source, changes
        self._settings = [dict(zip(over, values, strict=True)) for values in product(*over.values())]
        self._built: dict[int, Problem] = {}
        with together(job.comm):
            with suppress(InputError):  # the check reports it
                self._built[0] = read_together(lambda: self._given(self._settings[0]), job.comm)
            self._check()

    def _given(self, values: Mapping[str, Any]) -> Given:
        tables, folder = read_tables(self._source)
        return override(tables, {**self._changes, **values}), folder

    def _problem(self, index: int, previous: Problem | None) -> Problem:
        values = self._settings[index]
        if index in self._built:
            return self._built[index]
        if previous is None or not _is_plain(values):
            return Problem(*self._given(values))
        return previous.replace({**self._changes, **values})

    def _check(self) -> None:
        """A problem is kept for its run unless it holds data of its own, which many of them would have no room for."""
        mistakes, inputs, problem = Mistakes(), set[Path](), None
        for index in range(len(self._settings)):
            with mistakes.at(""):
                problem = self._problem(index, problem)
                self.job.check_size(problem)
                inputs.update(problem.input_files())
                if 0 in self._built and len(self._built) < MAX_KEPT and not _has_own_data(problem, self._built[0]):
                    self._built[index] = problem
        mistakes.raise_any()
        if self.is_root:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot make the folder {self.folder}: {error.strerror}") from None
            check_writable(self.table, inputs)

    def run(self) -> list[dict[str, Any]]:
        """The summary of each run, with its `values` and whether it was `reused` from an earlier sweep."""
        runs, progress, problem = [], self.job.progress, None
        for index, values in enumerate(self._settings):
            with together(self.job.comm):
                problem = self._problem(index, problem)
            runs.append({"values": json.loads(json.dumps(values, default=str)), **self._summary(problem)})
            label = ", ".join(f"{key} = {value}" for key, value in values.items())
            outcome = "done before" if runs[-1]["reused"] else f"{runs[-1]['iterations']} iterations"
            progress.say(f"run {index + 1} of {len(self._settings)}: {label}: {outcome}")
            with together(self.job.comm):
                if self.is_root:
                    write_csv(self.table, [table_row(run) for run in runs])
        if ALPHA in self._settings[0] and self.is_root:
            self._draw(runs)
        return runs

    def _summary(self, problem: Problem) -> dict[str, Any]:
        solver = agreed(problem, self.job.comm).describe()["solver"]
        solver = {key: value for key, value in solver.items() if key not in ("checkpoint_seconds", "memory_limit_mb")}
        name = hashlib.sha256(json.dumps([problem.fingerprint(), solver]).encode()).hexdigest()[:12]
        path, progress, earlier = self.folder / f"{name}.h5", self.job.progress, None
        if self.is_root:
            with suppress(InputError):
                earlier = hdf5.read_summary(path)["summary"]
        earlier = self.job.comm.bcast(earlier)
        if earlier and earlier["converged"]:
            return earlier | {"output": str(path), "reused": True}
        progress.restart()
        try:
            with progress.muted():
                summary = solve(problem, self.job, path).summary
        except NotConvergedError as error:
            if not isinstance(error.solution, DistributedResult):
                progress.warn(str(error))
                failed = {"converged": False, "iterations": 0, "seconds": progress.timings(), "output": ""}
                return failed | {"reused": False}
            summary = error.solution.summary
        return summary | {"reused": False}

    def _draw(self, runs: list[dict[str, Any]]) -> None:
        path = self.folder / "l-curve.png"
        try:
            draw_l_curve(runs, ALPHA, path)
            self.files["l_curve"] = str(path)
        except PtsolveError as error:
            self.job.progress.warn(f"no L-curve: {error}")


def _has_own_data(problem: Problem, first: Problem) -> bool:
    return problem.inputs is not first.inputs or problem.tensor is not first.tensor


def _is_plain(values: Mapping[str, Any]) -> bool:
    """Whether these values can follow any others; removing a key or changing a kind drops further keys."""
    return all(value is not None and not key.endswith(".kind") for key, value in values.items())
