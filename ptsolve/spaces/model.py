"""The discretised equation, without the objective; and the one place that chooses a kind of space."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

from ptsolve.errors import InputError
from ptsolve.parallel.grid import SINGLE, RankGrid
from ptsolve.problem.problem import Problem
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.protocol import Space
from ptsolve.spaces.sensors import sensor_probe
from ptsolve.spaces.stored import Stored
from ptsolve.splines.basis import Basis
from ptsolve.time.basis import Time, time_basis
from ptsolve.time.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Model:
    """Creating one is cheap: matrices are built when first used.

    `space` is this rank's share of the `whole`, and its coefficients are the `runs` of a whole state.
    """

    time: Time
    space: Space
    whole: Space
    runs: tuple[slice, ...]
    grid: RankGrid

    @classmethod
    def of(cls, time: Time, whole: Space, grid: RankGrid = SINGLE) -> Model:
        return cls(time, whole, whole, (slice(0, whole.size),), grid)

    def undivided(self) -> Model:
        return Model.of(self.time, self.whole)

    def share_of(self, count: int) -> int:
        """Of a figure of the whole. Unlike a rank's own count it is the same on all, as their batches must be."""
        return -(-count // self.grid.space.size)

    @property
    def frequencies(self) -> int:
        return self.time.basis.size - self.time.free.start

    @property
    def state_dofs(self) -> int:
        return self.frequencies * self.whole.unknowns

    @property
    def control_dofs(self) -> int:
        return self.time.control_basis.size * self.whole.control.size


def _doors(form: str) -> ModuleType:
    """Each kind of space has a module with the functions `build`, `divide` and `restore`."""
    return import_module(f"ptsolve.spaces.{form}.doors")


def discretise(problem: Problem, grid: RankGrid = SINGLE, kept: Kept | None = None) -> Model:
    """Collective, if the grid has ranks in space."""
    options, kept, persistence = problem.discretization, kept or Kept(), problem.objective.persistence or 0.0
    basis = time_basis(
        problem.end_time,
        problem.time_elements,
        options.degree,
        problem.instants or (),
        not persistence,
        options.graded_steps or 0,
    )
    key = (problem.inputs, problem.equation, problem.boundary, options, problem.suits_modes)
    time, doors = (
        Time(basis, options.control_space, persistence, problem.equation.initial == "unknown"),
        _doors(problem.form),
    )
    whole = kept("space", key, lambda: doors.build(problem, grid.everyone, kept))
    if grid.space.size == 1:
        return Model.of(time, whole, grid)
    space, runs = kept("share", (whole, grid), lambda: doors.divide(whole, problem, grid, kept))
    return Model(time, space, whole, runs, grid)


def restore(stored: Stored) -> Model:
    basis = Basis(stored.datasets["state/time_knots"][:], stored.degree)
    persistence, free_start = stored.problem["objective"].get("persistence", 0.0), stored.equation.initial == "unknown"
    return Model.of(Time(basis, stored.control_space, persistence, free_start), _doors(stored.form).restore(stored))


def sample_times(problem: Problem, time: Time) -> Sampling:
    if problem.readings:
        sampling = Sampling.at(problem.readings.times.tolist(), time.basis)
    elif problem.instants:
        sampling = Sampling.at(problem.instants, time.basis)
    else:
        sampling = Sampling.during(problem.observation.intervals, time.basis)
    return replace(sampling, always=sampling.always and not time.persistence, free_start=time.free_start)


def observe(problem: Problem, model: Model) -> Observed:
    sampling, ranks = sample_times(problem, model.time), model.grid.space
    if problem.readings:
        return Observed(sampling, (sensor_probe(model.space, problem.readings, ranks),))
    with ranks.together():
        probes = model.space.probes(problem, sampling.times)
    if not ranks.any(any(probe.weights_at(sampling.active).any() for probe in probes)):
        key = "observation.region" if problem.observation.region else "observation.images"
        raise InputError(f"{key}: nothing is observed after t = 0; no quadrature point or voxel is left")
    return Observed(sampling, tuple(probe.agreed(ranks, len(sampling.times)) for probe in probes), ranks)
