"""The discretised pieces of a problem, kept from one solve to the next while their inputs stay the same."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from math import log
from typing import Any, TypeVar

from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.discrete.control import Control
from ptsolve.discrete.lifting import lifting
from ptsolve.discrete.model import Model, Operators, discretise, discretise_space
from ptsolve.discrete.observation import Observed, nothing_observed, observe
from ptsolve.discrete.space import robin_coefficients
from ptsolve.discrete.time import Time
from ptsolve.errors import ROUND_OFF_ADVICE, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.parallel.rows import Rows, Team
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import Solver
from ptsolve.progress import Progress
from ptsolve.run.check import describe_domain, describe_sizes, notes
from ptsolve.run.memory import check_memory
from ptsolve.solvers.equation import StateEquation
from ptsolve.solvers.iteration import Outcome, Start, iterate
from ptsolve.solvers.setup import build_parts, build_system

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Discretised:
    """`rows` deals out the time rows of `lifting` and of every state."""

    problem: Problem
    model: Model
    rows: Rows
    lifting: Array
    observed: Observed
    equation: StateEquation
    spare_bytes: float


class Workspace:
    """`comm` is private to the solver; `callers` is the communicator that results go on using."""

    def __init__(self, comm: MPI.Intracomm, callers: MPI.Intracomm, progress: Progress) -> None:
        self.comm, self.callers, self.progress = comm, callers, progress
        self._kept: dict[str, tuple[Any, Any]] = {}
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._ranks_on_node = node.size
        node.Free()

    def _keep(self, slot: str, key: Any, build: Callable[[], Value]) -> Value:
        if slot not in self._kept or self._kept[slot][0] != key:
            self._kept.pop(slot, None)
            self._kept[slot] = key, build()
        return self._kept[slot][1]

    def check_size(self, problem: Problem) -> float:
        """Refuse a solve that will not fit into this rank's node; else return the spare bytes per rank."""
        return check_memory(problem, discretise(problem), self.comm.size, self._ranks_on_node)

    def _model(self, problem: Problem) -> tuple[Model, float]:
        """The model, not yet assembled, and the spare bytes per rank."""
        key = (problem.patch, problem.elements, problem.discretization.degree, robin_coefficients(problem.sides))
        with together(self.comm):
            operators = self._keep("space", key, lambda: Operators(discretise_space(problem), Team(self.comm)))
            model = discretise(problem, operators)
            spare = self.check_size(problem)
        return model, -Team(self.comm).largest(-spare)

    def discretise(self, problem: Problem) -> Discretised:
        model, spare = self._model(problem)
        self.progress.say(describe_domain(problem))
        self.progress.say(f"{describe_sizes(model)}; {self.comm.size} rank{'s' * (self.comm.size > 1)}")
        for note in notes(problem, model, self.comm.size):
            self.progress.warn(note)
        with self.progress.phase("assembly"):
            rows = Rows.even(self.comm, model.time.basis.size)
            grids = (model.space, model.time.basis.knots.tolist(), problem.images)
            with together(self.comm):
                observed = self._keep("observed", (grids, problem.observation), lambda: observe(problem, model))
                data = (grids, problem.equation.initial, problem.sides)
                lifted, warnings = self._keep("lifting", data, lambda: lifting(problem, model, rows.own))
                operator = model.operator
            for warning in self.comm.bcast(warnings):
                self.progress.warn(warning)
            operator.assemble()
            return Discretised(problem, model, rows, lifted, observed, StateEquation(model, rows), spare)

    def free_target(self, discretised: Discretised) -> Array | None:
        """The uncontrolled state, if that is the target."""
        problem = discretised.problem
        if problem.images or problem.observation.target != "free":
            return None
        rtol = min(max(problem.solver.rtol, 1e-12), 1e-6)
        key = (discretised.model.space, discretised.model.time.basis.knots.tolist(), problem.equation, problem.sides)
        with self.progress.phase("target"):
            return self._keep("target", (key, rtol), lambda: self.uncontrolled(discretised, rtol))

    def uncontrolled(self, discretised: Discretised, rtol: float, guess: Array | None = None) -> Array:
        """The state that minimises ‖Ly − f‖, whatever control space and solver the problem asks for."""
        model, equation, options = (discretised.model, discretised.equation, Solver(rtol=rtol, max_iterations=2000))
        if not model.control.contains_equation:
            time, control = Time(model.time.basis, "discontinuous"), Control(model.space, "discontinuous")
            equation = StateEquation(replace(model, time=time, control=control), discretised.rows)
        with ExitStack() as stack:
            nothing, spare = nothing_observed(model.space), discretised.spare_bytes
            parts, _ = build_parts(equation, nothing, None, 1.0, options, spare, stack, self.progress.step)
            system = build_system(parts, discretised.lifting, options)
            start = None if guess is None else Start(guess)
            # The assembled B carries round-off of about eps·n⁴; only beyond that is a second opinion needed.
            doubtful = sys.float_info.epsilon * max(model.space.shape) ** 4 > max(rtol, 1e-8)
            outcome = iterate(
                system, rtol, options.max_iterations, "target_", lambda o, _: self.show(o), start, doubtful
            )
        if not outcome.residual <= max(outcome.rtol, 1e-6):
            raise NotConvergedError(
                f"the solve without control stopped at residual {outcome.residual:.2g}; {ROUND_OFF_ADVICE}"
            )
        return system.Y

    def show(self, outcome: Outcome) -> None:
        residual = outcome.history[-1]
        fraction = log(residual) / log(outcome.rtol) if 0 < residual < 1 and 0 < outcome.rtol < 1 else 0
        self.progress.step(fraction, f"iteration {outcome.iterations}, residual {residual:.1e}")
