"""One cell under our conventions and under those of the authors' program; see docs/reproduction.md."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from benchmarks.harness import strong_space
from benchmarks.tables.krylov import condition_estimate, minres_iterations
from benchmarks.tables.printed import Setting
from ptsolve import Problem
from ptsolve.arrays import Array, flat_rows
from ptsolve.run.job import DiscreteProblem, Job
from ptsolve.solvers.condensed import Condensed
from ptsolve.solvers.iteration import iterate
from ptsolve.solvers.kkt import SaddlePoint
from ptsolve.solvers.misfit import Misfit
from ptsolve.solvers.setup import build_parts, build_system, condition_number
from ptsolve.solvers.system import Ingredients, System
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.patch.projection import Projection
from ptsolve.time.sampling import Sampling

TOLERANCE = 1e-6
ANNULUS = Problem.read("annulus")


def compute(setting: Setting, job: Job) -> dict[str, float]:
    """On a single rank."""
    problem = ANNULUS.replace(
        {
            "equation.kappa": setting.kappa,
            "objective.alpha": setting.alpha,
            "discretization.level": setting.level,
            "discretization.degree": setting.degree,
            "discretization.control_space": setting.control_space,
            "solver.formulation": setting.formulation,
            "solver.blocks": setting.blocks,
            **({"observation.intervals": None} if setting.always else {}),
        }
    )
    d, options, is_condition = (
        job.discretise(problem),
        problem.solver,
        setting.formulation == "condensed",
    )
    target = None if is_condition else job.free_target(d)
    with ExitStack() as stack:

        def parts_for(observed: Observed) -> Ingredients:
            misfit = Misfit(d.model, observed, d.rows, target)
            return build_parts(d.equation, observed, misfit, setting.alpha, options, 0, stack, lambda *_: None)[0]

        ours = parts_for(d.observed)
        theirs = ours if setting.level >= 4 or setting.always else parts_for(_windows_at_gauss_points(d))
        if is_condition:
            return {"authors": _their_condition(Condensed(theirs, d.lifting)), "ours": condition_number(ours)}
        convergence = iterate(build_system(ours, d.lifting, options), TOLERANCE, 500, "outer_", lambda *_: None)
        system = build_system(theirs, d.lifting, options)
        assert convergence.converged and isinstance(system, SaddlePoint)
        return {"authors": _their_iterations(system), "ours": convergence.iterations}


def _windows_at_gauss_points(d: DiscreteProblem) -> Observed:
    """The windows as an indicator function under the elements' Gauss rule. From level 4 on, that is exact."""
    t, weights = d.model.time.points, d.model.time.weights
    inside = np.any([(start < t) & (t < end) for start, end in d.problem.observation.intervals or ()], axis=0)
    return replace(d.observed, sampling=Sampling(t[inside], weights[inside]))


class BSplineCoordinates:
    """Between the solver's bases and scaling, and the B-spline vectors of the paper's systems."""

    def __init__(self, system: System) -> None:
        self.system, self.alpha, model = system, system.parts.alpha, system.parts.equation.model
        self.model, self.random = model, np.random.default_rng(0)
        self.U = system.frequencies.spectrum.U[1:]
        self.MU = model.time.gram()[1:, 1:] @ self.U
        self.control = strong_space(model).control
        self.splines = Projection(self.control.functions, self.control.grid.volume)

    def _uniform(self, shape: tuple[int, ...]) -> Array:
        return self.random.uniform(-1, 1, shape)

    def random_solution(self) -> Array:
        x = np.empty(self.system.size)
        self.system.state_part(x)[:] = self.MU.T @ self._uniform(self.system.frequencies.shape)
        if isinstance(self.system, SaddlePoint):
            controls = self.system.control_part(x)
            for field in controls:
                c = np.tensordot(self.model.time.R.toarray(), self._uniform((len(field), *self.control.shape)), 1)
                field[:] = flat_rows(self.splines.values(c) if self.control.is_discontinuous else c)
            controls[-1] /= self.alpha
        return x

    def random_load(self) -> Array:
        return (self.U.T @ self._uniform(self.system.frequencies.shape)).ravel() / self.alpha

    def euclidean_norm(self, r: Array) -> float:
        norms = [self.alpha * np.linalg.norm(self.MU @ self.system.state_part(r))]
        if isinstance(self.system, SaddlePoint):
            for field, scale in zip(self.system.control_part(r)[::-1], (1, self.alpha), strict=False):
                loads = self.splines.load(self.control.values(field)) if self.control.is_discontinuous else field
                norms.append(scale * np.linalg.norm(self.model.time.R.T @ flat_rows(loads)))
        return float(np.linalg.norm(norms))


def _from_random_start(
    system: System, b: Array, coordinates: BSplineCoordinates
) -> tuple[Array, Callable[[Array], bool]]:
    """The starting residual, and the test that ends the iteration."""
    image, threshold = np.empty(system.size), TOLERANCE * coordinates.euclidean_norm(b)
    system.apply(coordinates.random_solution(), image)
    return b - image, lambda r: coordinates.euclidean_norm(r) < threshold


def _their_iterations(system: SaddlePoint) -> int:
    def precondition(r: Array, out: Array) -> None:
        system.precondition(r, out)
        if system.fields == 1:  # their program applies M⁻¹/α where the paper has α·M⁻¹
            system.control_part(out)[:] /= system.parts.alpha**2

    b = np.empty(system.size)
    system.residual(b)
    return minres_iterations(system.apply, precondition, *_from_random_start(system, b, BSplineCoordinates(system)))


def _their_condition(system: Condensed) -> float:
    coordinates = BSplineCoordinates(system)
    start = _from_random_start(system, coordinates.random_load(), coordinates)
    return condition_estimate(system.apply, system.precondition, *start)
