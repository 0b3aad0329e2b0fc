"""The model without control, for several problems that differ a little, where the data were measured."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, cast

import numpy as np

from ptsolve.arrays import Array, batches
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.time_matrix import TimeMatrix
from ptsolve.problem.problem import Problem
from ptsolve.run.job import DiscreteProblem, Job
from ptsolve.spaces.model import Model
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.voxels import stepping
from ptsolve.spaces.voxels.space import VoxelSpace
from ptsolve.studies.comparison import Comparison
from ptsolve.studies.garbage import release_spaces

RTOL = 1e-10
MAX_PRODUCTS = 20_000  # beyond which a solve in space and time, with factored blocks, is the cheaper
BATCH = 6
ASSEMBLY = 0.8  # the cost of a matrix, relative to stepping one state through all times


class Uncontrolled(Protocol):
    def __call__(self, problems: Sequence[Problem], alike: int, tick: Callable[[float], None]) -> Array:
        """The values (problems, own samples, places). The first `alike` problems differ only in their data.

        All ranks call `tick` together, with the fraction that is done.
        """


def uncontrolled(model: Model, observed: Observed, comparison: Comparison, job: Job) -> Uncontrolled:
    if isinstance(model.space, VoxelSpace):
        with model.grid.together():
            is_mild = stepping.products(model.space, comparison.times) <= MAX_PRODUCTS
        if is_mild:
            return Stepped(model, observed, comparison, job)
    return AllAtOnce(comparison, job)


class AllAtOnce:
    """One solve in space and time after the other, each on all ranks and from the latest for the first problem."""

    def __init__(self, comparison: Comparison, job: Job) -> None:
        self._comparison, self._job = comparison, job
        self._beyond_lifting: Array | None = None

    def __call__(self, problems: Sequence[Problem], alike: int, tick: Callable[[float], None]) -> Array:
        columns = np.empty((len(problems), self._comparison.samples.count, len(self._comparison.places)))
        for j, problem in enumerate(problems):
            d = self._job.discretise(problem)
            release_spaces(d.model.space.size)
            guess = None if self._beyond_lifting is None else d.lifting + self._beyond_lifting
            Y = self._job.uncontrolled(d, RTOL, guess)
            if j == 0:
                self._beyond_lifting = Y - d.lifting
            columns[j] = self._sampled(d, Y)
            tick((j + 1) / len(problems))
        return columns

    def _sampled(self, d: DiscreteProblem, Y: Array) -> Array:
        comparison = self._comparison
        in_time = TimeMatrix(d.model.time.basis.collocation(comparison.times), d.rows, comparison.samples)
        if d.problem.readings:
            return in_time(comparison.values(d.observed.probes, Y))
        return comparison.values(d.observed.probes, in_time(Y))


class Stepped:
    """On voxels. The problems are dealt to the ranks in time, and those with one matrix are stepped together."""

    def __init__(self, model: Model, observed: Observed, comparison: Comparison, job: Job) -> None:
        self._breaks, self._grid, self._probes = model.time.basis.breaks, model.grid, observed.probes
        self._comparison, self._job, self._size = comparison, job, model.space.size

    def __call__(self, problems: Sequence[Problem], alike: int, tick: Callable[[float], None]) -> Array:
        samples, places = self._comparison.samples, len(self._comparison.places)
        comm = samples.comm
        dealt = Rows.by_cost(comm, 1 + ASSEMBLY * (np.arange(len(problems)) >= alike))
        columns, done = np.empty((len(problems), samples.count, places)), dict[int, Array]()
        with self._grid.together():
            for batch in _batched(range(len(problems))[dealt.own], alike):
                done |= dict(zip(batch, self._stepped([problems[j] for j in batch]), strict=True))
                release_spaces(self._size)
        for j, owner in enumerate(np.repeat(np.arange(comm.size), dealt.counts)):
            comm.Scatterv([done.pop(j), samples.counts * places] if owner == comm.rank else None, columns[j], owner)
        tick(1.0)
        return columns

    def _stepped(self, problems: Sequence[Problem]) -> Array:
        comparison = self._comparison
        spaces = [cast(VoxelSpace, self._job.aside(one, self._grid).space) for one in problems]
        values = np.empty((len(problems), len(comparison.times), len(comparison.places)))
        order = np.argsort(comparison.times)
        for sample, states in zip(order, stepping.evolve(spaces, self._breaks, comparison.times[order]), strict=True):
            values[:, sample] = comparison.values(self._probes, states)
        return values


def _batched(own: range, alike: int) -> list[Sequence[int]]:
    first = [j for j in own if j < alike]
    return [*(first[part] for part in batches(len(first), 1, BATCH)), *([j] for j in own if j >= alike)]
