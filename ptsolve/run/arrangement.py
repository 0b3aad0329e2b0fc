"""How many of the ranks divide space. No MPI and no PETSc."""

from __future__ import annotations

from dataclasses import dataclass

from ptsolve.errors import InputError
from ptsolve.problem.problem import Problem
from ptsolve.run.memory import check_memory, estimate, node_limit
from ptsolve.spaces.model import Model

SET_UP, CURVED_SET_UP = 4, 8  # in frequencies, the cost of the set-up in space, which the ranks in time repeat
DIVIDING, DIVIDING_FACTORS = 1.15, 2.0  # by how much dividing space slows the work, and that of factors
CLOSE = 1.1  # a grid with more ranks in time wins if it is predicted to be within this of the quickest
SMALLEST_SHARE = 4096  # unknowns; below that, messages cost more than the work they save


@dataclass(frozen=True)
class Arrangement:
    time_ranks: int
    space_ranks: int
    reason: str

    def __str__(self) -> str:
        ranks = self.time_ranks * self.space_ranks
        grid = f"{ranks} ranks, {self.time_ranks} in time x {self.space_ranks} in space ({self.reason})"
        return grid if ranks > 1 else "1 rank"


def arrange(problem: Problem, model: Model, ranks: int, ranks_per_node: int) -> Arrangement:
    """Time comes first, as its ranks exchange little: while it fits, and each has enough frequencies."""
    asked, pieces = problem.solver.space_ranks, model.whole.footprint().pieces
    possible = [count for count in range(1, min(ranks, pieces) + 1) if ranks % count == 0]
    if isinstance(asked, int):
        if asked not in possible:
            obstacle = (
                f"does not divide the {ranks} ranks" if ranks % asked else f"is more than this space's {pieces} layers"
            )
            raise InputError(f'solver.space_ranks: {asked} {obstacle}; use {", ".join(map(str, possible))} or "auto"')
        return Arrangement(ranks // asked, asked, "as asked")

    needed = {count: estimate(problem, model, ranks, count) for count in possible}
    fitting = [count for count in possible if needed[count] * ranks_per_node <= node_limit(problem)]
    fitting = fitting or [min(possible, key=needed.__getitem__)]
    useful = [count for count in fitting if model.whole.unknowns >= SMALLEST_SHARE * count] or fitting[:1]
    work = {count: _work(problem, model, ranks // count, count) for count in useful}
    chosen = next(count for count in useful if work[count] <= CLOSE * min(work.values()))
    if chosen == 1:
        reason = "time comes first"
    elif 1 not in fitting:
        reason = f"with time alone, a rank would need {needed[1] / 2**20:,.0f} MB"
    else:
        reason = f"{model.frequencies} frequencies are too few for more ranks in time"
    return Arrangement(ranks // chosen, chosen, f"auto: {reason}")


def _work(problem: Problem, model: Model, time_ranks: int, space_ranks: int) -> float:
    """Of the busiest rank, in whole frequencies."""
    rows, footprint = -(-model.frequencies // time_ranks), model.whole.footprint()
    set_up = CURVED_SET_UP if footprint.setting_up and model.whole.form != "voxels" else SET_UP
    if space_ranks == 1:
        return rows + set_up
    is_factored = problem.solver.blocks not in ("auto", "diagonalization", "polynomial")
    share = (rows + set_up) / space_ranks + set_up * footprint.overlap
    return share * (DIVIDING_FACTORS if is_factored else DIVIDING)


def check_size(problem: Problem, model: Model, ranks: int, ranks_per_node: int) -> float:
    """Refuse a solve that will not fit on its best grid; else return the spare bytes per rank."""
    return check_memory(
        problem, model, ranks, ranks_per_node, arrange(problem, model, ranks, ranks_per_node).space_ranks
    )
