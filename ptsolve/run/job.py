"""The discretised pieces of a problem, kept from one solve to the next while their inputs stay the same."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from math import log

from mpi4py import MPI

from ptsolve.arrays import Array
from ptsolve.errors import ROUND_OFF_ADVICE, NotConvergedError
from ptsolve.parallel.failure import together
from ptsolve.parallel.grid import RankGrid, arranged
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.problem.problem import Problem
from ptsolve.problem.tables import Solver
from ptsolve.progress import Progress
from ptsolve.run.arrangement import Arrangement, arrange, check_size
from ptsolve.run.check import describe_domain, describe_sizes, notes
from ptsolve.run.memory import check_memory
from ptsolve.solvers.equation import StateEquation
from ptsolve.solvers.iteration import Convergence, Start, iterate
from ptsolve.solvers.setup import build_parts, build_system
from ptsolve.spaces.kept import Kept
from ptsolve.spaces.model import Model, discretise, observe
from ptsolve.spaces.observed import NOTHING, Observed


@dataclass(frozen=True, eq=False)
class DiscreteProblem:
    """`rows` deals out the time rows of `lifting` and of every state."""

    problem: Problem
    model: Model
    rows: Rows
    lifting: Array
    observed: Observed
    equation: StateEquation
    spare_bytes: float


class Job:
    """The ranks of one run, and what lasts between its solves.

    `comm` is private to the solver; `callers` is the communicator that results go on using.
    """

    def __init__(self, comm: MPI.Intracomm, callers: MPI.Intracomm, progress: Progress) -> None:
        self.comm, self.callers, self.progress = comm, callers, progress
        self._kept, self._stack, self._grids = Kept(), ExitStack(), dict[int, RankGrid]()
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._ranks_on_node = node.size
        node.Free()

    def close(self) -> None:
        self._stack.close()

    def silent(self) -> Job:
        """The same job for trial problems, whose lines and warnings do not concern the user."""
        other = copy(self)
        other.progress = Progress()
        return other

    def check_size(self, problem: Problem) -> float:
        """Refuse a solve that will not fit into this rank's node; else return the spare bytes per rank."""
        return check_size(problem, discretise(problem), self.comm.size, self._ranks_on_node)

    def _grid(self, space_ranks: int) -> RankGrid:
        if space_ranks not in self._grids:
            self._grids[space_ranks] = self._stack.enter_context(arranged(self.comm, space_ranks))
        return self._grids[space_ranks]

    def _model(self, problem: Problem) -> tuple[Model, Arrangement, float]:
        """The model, not yet assembled, on the grid that suits it; and the spare bytes per rank."""
        ranks, on_node = self.comm.size, self._ranks_on_node
        with together(self.comm):
            whole = discretise(problem, self._grid(1), self._kept)
            own = arrange(problem, whole, ranks, on_node)
        arrangement = max(self.comm.allgather(own), key=lambda each: each.space_ranks)  # nodes may differ in memory
        with together(self.comm):
            spare = check_memory(problem, whole, ranks, on_node, arrangement.space_ranks)
        grid = self._grid(arrangement.space_ranks)
        with grid.together():
            model = discretise(problem, grid, self._kept)
        return model, arrangement, -Ranks(self.comm).largest(-spare)

    def _announced(self, problem: Problem) -> tuple[Model, float]:
        model, arrangement, spare = self._model(problem)
        self.progress.say(describe_domain(problem))
        self.progress.say(f"{describe_sizes(model)}; {arrangement}")
        for note in notes(problem, model, arrangement.time_ranks):
            self.progress.warn(note)
        return model, spare

    def _observed(self, problem: Problem, model: Model) -> Observed:
        sampled = (problem.observation, problem.observed_sides, model.time.free_start, bool(model.time.persistence))
        return self._kept("observed", (_grids(problem, model), sampled), lambda: observe(problem, model))

    def observe(self, problem: Problem) -> tuple[Model, Observed]:
        """The first part of `discretise`, which assembles nothing."""
        model, _ = self._announced(problem)
        with model.grid.together():
            return model, self._observed(problem, model)

    def aside(self, problem: Problem, grid: RankGrid) -> Model:
        """A model on voxels for this rank's space group alone. It uses what the job keeps, and displaces nothing."""
        return discretise(problem, grid, self._kept.copy())

    def discretise(self, problem: Problem) -> DiscreteProblem:
        model, spare = self._announced(problem)
        with self.progress.phase("assembly"):
            rows = Rows.even(model.grid.time.communicator(), model.time.basis.size)
            with model.grid.together():
                observed = self._observed(problem, model)
                data = (_grids(problem, model), problem.equation.initial, problem.sides)
                lifted, warnings = self._kept("lifting", data, lambda: model.space.lifting(model.time, rows.own))
                _ = model.space.operator  # it may refuse the geometry
            for warning in self.comm.bcast(warnings):
                self.progress.warn(warning)
            model.space.assemble()
            return DiscreteProblem(problem, model, rows, lifted, observed, StateEquation(model, rows), spare)

    def free_target(self, discretised: DiscreteProblem) -> Array | None:
        """The uncontrolled state, if that is the target."""
        problem = discretised.problem
        if problem.images or problem.readings or problem.observation.target != "free":
            return None
        rtol = min(max(problem.solver.rtol, 1e-12), 1e-6)
        key = (discretised.model.space, discretised.model.time.basis.knots.tolist(), problem.objective.persistence)
        with self.progress.phase("target"):
            return self._kept("target", (key, rtol), lambda: self.uncontrolled(discretised, rtol))

    def uncontrolled(self, discretised: DiscreteProblem, rtol: float, guess: Array | None = None) -> Array:
        """The state that minimises ‖Ly − f‖, whatever control space and solver the problem asks for."""
        model, equation, options = (discretised.model, discretised.equation, Solver(rtol=rtol, max_iterations=2000))
        if not model.space.control.contains_equation:
            richest = discretised.problem.replace({"discretization.control_space": "discontinuous"})
            model = discretise(richest, model.grid, self._kept.copy())
            model.space.assemble()
            equation = StateEquation(model, discretised.rows)
        with ExitStack() as stack:
            spare = discretised.spare_bytes
            parts, _ = build_parts(equation, NOTHING, None, 1.0, options, spare, stack, self.progress.step)
            system = build_system(parts, discretised.lifting, options)
            start = None if guess is None else Start(guess)
            # The assembled B carries round-off of eps times its condition; only beyond that is a second opinion needed.
            doubtful = sys.float_info.epsilon * model.space.footprint().roughness > max(rtol, 1e-8)
            convergence = iterate(
                system, rtol, options.max_iterations, "target_", lambda o, _: self.show(o), start, doubtful
            )
        if not convergence.residual <= max(convergence.rtol, 1e-6):
            raise NotConvergedError(
                f"the solve without control stopped at residual {convergence.residual:.2g}; {ROUND_OFF_ADVICE}"
            )
        return system.Y

    def show(self, convergence: Convergence) -> None:
        residual = convergence.history[-1]
        fraction = log(residual) / log(convergence.rtol) if 0 < residual < 1 and 0 < convergence.rtol < 1 else 0
        self.progress.step(fraction, f"iteration {convergence.iterations}, residual {residual:.1e}")


def _grids(problem: Problem, model: Model) -> tuple[object, ...]:
    """What everything that is kept on the grids depends on."""
    return model.space.layout, model.time.basis.knots.tolist(), problem.inputs
