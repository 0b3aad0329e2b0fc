"""The discretised equation, without the objective; and the one place that chooses a kind of space."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from ptsolve.errors import InputError
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.problem.problem import Problem
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.protocol import Space
from ptsolve.spaces.stored import Stored
from ptsolve.splines.basis import Basis
from ptsolve.time.basis import Time, time_basis
from ptsolve.time.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Model:
    """Creating one is cheap: matrices are built when first used."""

    time: Time
    space: Space

    @property
    def frequencies(self) -> int:
        return self.time.basis.size - 1

    @property
    def state_dofs(self) -> int:
        return self.frequencies * self.space.unknowns

    @property
    def control_dofs(self) -> int:
        return self.time.control_basis.size * self.space.control.size


def _doors(form: str) -> ModuleType:
    """Each kind of space has a module with the functions `build` and `restore`."""
    return import_module(f"ptsolve.spaces.{form}.doors")


def discretise(problem: Problem, ranks: Ranks = ALONE, kept: Kept | None = None) -> Model:
    options, kept = problem.discretization, kept or Kept()
    basis = time_basis(problem.end_time, problem.time_elements, options.degree, problem.instants or ())
    key = (problem.inputs, problem.equation, problem.sides, options)
    space = kept("space", key, lambda: _doors("strong").build(problem, ranks, kept))
    return Model(Time(basis, options.control_space), space)


def restore(stored: Stored) -> Model:
    time = Time(Basis(stored.datasets["state/time_knots"][:], stored.degree), stored.control_space)
    return Model(time, _doors("strong").restore(stored))


def sample_times(problem: Problem, basis: Basis) -> Sampling:
    if problem.instants:
        return Sampling.at(problem.instants, basis)
    return Sampling.during(problem.observation.intervals, basis)


def observe(problem: Problem, model: Model) -> Observed:
    observation, sampling = problem.observation, sample_times(problem, model.time.basis)
    probes = model.space.probes(observation, problem.images, sampling.times)
    if not any(probe.weights_at(sampling.active).any() for probe in probes):
        key = "observation.region" if observation.region else "observation.images"
        raise InputError(f"{key}: nothing is observed after t = 0; no quadrature point or voxel is left")
    return Observed(sampling, tuple(probes))
