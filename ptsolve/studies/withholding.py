"""Scores a reconstruction on scans or sensors that it has not seen, beside linear interpolation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptsolve.arrays import Array, flat_rows
from ptsolve.errors import InputError, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.problem.problem import Problem
from ptsolve.run.finishing import Iterate
from ptsolve.run.job import Job
from ptsolve.run.solve import optimise
from ptsolve.spaces.observed import Probe
from ptsolve.studies.garbage import release_spaces
from ptsolve.studies.parameters import boundary_keys, given_at


class Withholding(ABC):
    """`items` are the numbers of the scans or sensors that may be withheld."""

    items: list[int]

    def __init__(self, problem: Problem, job: Job) -> None:
        self.problem, self._job = problem, job
        model, observed = job.observe(problem)
        (probe,), self._space = observed.probes, model.grid.space
        assert isinstance(probe.target, np.ndarray)
        self._points, self._shape, self._values = probe.points, probe.weights.shape, flat_rows(probe.target)

    def squares(self, items: Sequence[int], changes: dict[str, Any]) -> Array:
        """Solve without these items, and with some keys changed. The result has shape (items, 3).

        Its columns are the count of values, and the summed squared errors of the state and of linear interpolation.
        """
        with together(self._job.comm):
            problem = self._without(items, changes | {"solver.space_ranks": self._space.size})
        with self._job.progress.muted():
            d = self._job.discretise(problem)
            release_spaces(d.model.space.size)
            optimum = optimise(d, self._job)
        if not (convergence := optimum.convergence).converged:
            raise NotConvergedError(
                f"the solve without {self.name(items[0])} stopped at residual {convergence.residual:.2g} after "
                f"{convergence.iterations} iterations; try a larger solver.max_iterations or objective.alpha"
            )
        squares = []
        for item in items:
            measured, predicted, linear = self._compared(item, items, optimum)
            errors = np.array([predicted - measured, linear - measured])
            errors = errors[:, ~np.isnan(errors[1])]
            squares.append([errors.shape[1], *(errors**2).sum(axis=1)])
        return np.array(squares) if self.problem.readings else self._space.sum(np.array(squares))

    @abstractmethod
    def label(self, item: int) -> dict[str, Any]:
        """For a report."""

    @abstractmethod
    def name(self, item: int) -> str:
        """For a message."""

    @abstractmethod
    def _without(self, items: Sequence[int], changes: dict[str, Any]) -> Problem: ...

    @abstractmethod
    def _compared(self, item: int, items: Sequence[int], optimum: Iterate) -> tuple[Array, Array, Array]:
        """The item's values, the state there, and linear interpolation between all but the items."""


class Scans(Withholding):
    def __init__(self, problem: Problem, job: Job) -> None:
        super().__init__(problem, job)
        self._times = np.array(problem.instants)
        self._order = np.argsort(self._times).tolist()
        self.items = self._order[1:-1]
        counted = Probe(self._points, np.ones(self._shape)).within(problem.observation.region)
        self._is_counted = counted.weights.ravel() > 0

    def label(self, item: int) -> dict[str, Any]:
        return {"time": float(self._times[item])}

    def name(self, item: int) -> str:
        return f"the scan at t = {self._times[item]:g}"

    def _without(self, items: Sequence[int], changes: dict[str, Any]) -> Problem:
        """An interval that has swallowed a withheld scan loses its bump, which was fitted to that scan."""
        problem, images = self.problem, self.problem.images
        assert images
        kept = [k for k in range(len(self._times)) if k not in items]
        intervals = [(k, after) for k, after in enumerate(self._order[1:]) if self._order[k] in kept]
        for key in boundary_keys(problem, "inflow").values():
            bumps = given_at(problem, key)
            changes = changes | {key: [bumps[k] if after in kept else 0.0 for k, after in intervals]}
        images = replace(images, values=images.values[kept])
        inputs = replace(problem.inputs, images=images, instants=tuple(self._times[kept].tolist()))
        return problem._with_inputs(inputs, changes)

    def _compared(self, item: int, items: Sequence[int], optimum: Iterate) -> tuple[Array, Array, Array]:
        d, t, place = optimum.discretised, self._times[item], self._order.index(item)
        state = d.rows.combine(d.model.time.basis.collocation(np.array([t])).toarray(), optimum.Y)
        t0, before = self._nearest([k for k in self._order[:place] if k not in items])
        t1, after = self._nearest([k for k in self._order[:place:-1] if k not in items])
        linear = before + (t - t0) / (t1 - t0) * (after - before)
        linear = np.where(np.isnan(linear), np.fmax(before, after), linear)
        return np.where(self._is_counted, self._values[item], np.nan), self._points.values(state).ravel(), linear

    def _nearest(self, scans: Sequence[int]) -> tuple[Array, Array]:
        """For each voxel, the time and the value of the last of these scans that observes it, else NaN."""
        times, values = np.full((2, self._values.shape[1]), np.nan)
        for k in scans:
            is_seen = ~np.isnan(self._values[k])
            times[is_seen], values[is_seen] = self._times[k], self._values[k, is_seen]
        return times, values


class Sensors(Withholding):
    def __init__(self, problem: Problem, job: Job) -> None:
        super().__init__(problem, job)
        assert problem.readings
        self._readings, self.items = problem.readings, _free_sensors(problem)

    def label(self, item: int) -> dict[str, Any]:
        return {"sensor": self._readings.names[item]}

    def name(self, item: int) -> str:
        return f"the sensor {self._readings.names[item]}"

    def _without(self, items: Sequence[int], changes: dict[str, Any]) -> Problem:
        readings = self._readings
        kept = [k for k in range(len(readings.names)) if k not in items]
        names = tuple(readings.names[k] for k in kept)
        readings = replace(readings, names=names, points=readings.points[kept], values=readings.values[:, kept])
        return self.problem._with_inputs(replace(self.problem.inputs, readings=readings), changes)

    def _compared(self, item: int, items: Sequence[int], optimum: Iterate) -> tuple[Array, Array, Array]:
        """The others' gaps are first closed linearly in time."""
        d, times, points = optimum.discretised, self._readings.times, self._readings.points
        coefficients = self._space.sum(d.rows.combine(np.eye(d.rows.total), self._points.values(optimum.Y)[:, item]))
        is_read = ~np.isnan(self._values)
        others = [k for k in np.flatnonzero(is_read.any(axis=0)) if k not in items]
        series = [np.interp(times, times[is_read[:, k]], self._values[is_read[:, k], k]) for k in others]
        linear = _linear_weights(points[others], points[item]) @ series
        return self._values[:, item], d.model.time.basis.collocation(times) @ coefficients, linear


def _linear_weights(points: Array, x: Array) -> Array:
    """Those of interpolation at x in the simplices of points (n, d); outside them, the nearest point counts alone."""
    from scipy.interpolate import LinearNDInterpolator

    unit, centre = np.eye(len(points)), points.mean(axis=0)
    _, s, Vt = np.linalg.svd(points - centre, full_matrices=False)
    span = Vt[s > 1e-9 * s[0]].T  # the sensors may lie on a line or in a plane
    inside, at = (points - centre) @ span, (x - centre) @ span
    weights = np.full(len(points), np.nan)
    if len(at) == 1:
        order = np.argsort(inside[:, 0])
        weights = np.array([np.interp(at[0], inside[order, 0], own[order]) for own in unit])
    elif len(at):
        weights = LinearNDInterpolator(inside, unit)(at[None])[0]
    return unit[np.linalg.norm(points - x, axis=1).argmin()] if np.isnan(weights).any() else weights


def _free_sensors(problem: Problem) -> list[int]:
    """Those with a reading, that do not also serve as a boundary value. Some other must have a reading too."""
    assert problem.readings
    readings, table = problem.readings, problem.observation.sensors
    taken = {str(column.column).lower() for column in problem.inputs.series if column.table == table}
    read = np.flatnonzero((~np.isnan(readings.values[readings.times > 0])).any(axis=0)).tolist()
    return [k for k in read if readings.names[k].lower() not in taken] if len(read) > 1 else []


def obstacle(problem: Problem) -> str | None:
    """Why nothing can be withheld, if that is so."""
    if problem.readings:
        return None if _free_sensors(problem) else "two sensors or more, one of which is not a boundary value"
    if not problem.images:
        return "observation.images or observation.sensors, not a formula"
    return None if len(problem.images.values) > 2 else "three scans or more, as the first and the last are kept"


def withholding(problem: Problem, job: Job) -> Withholding:
    if needs := obstacle(problem):
        raise InputError(f"observation: to withhold data takes {needs}")
    return (Sensors if problem.readings else Scans)(problem, job)


def root_means(squares: Array) -> dict[str, float | None]:
    """From a row of `Withholding.squares`, or a sum of rows."""
    count, *sums = squares
    errors = [float(np.sqrt(total / count)) if count else None for total in sums]
    return dict(zip(("error", "linear_error"), errors, strict=True))
