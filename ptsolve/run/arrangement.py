"""How many of the ranks divide space. No MPI and no PETSc."""

from __future__ import annotations

from dataclasses import dataclass

from ptsolve.errors import InputError
from ptsolve.problem.problem import Problem
from ptsolve.run.memory import check_memory, estimate, node_limit
from ptsolve.spaces.model import Model

UNEVEN = 1.2  # the most work on the busiest rank, over an even share, that is not worth dividing space for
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
    """Time comes first, as its ranks share no set-up and few messages: while they all have work and it fits."""
    asked, pieces = problem.solver.space_ranks, model.whole.footprint().pieces
    possible = [count for count in range(1, min(ranks, pieces) + 1) if ranks % count == 0]
    if isinstance(asked, int):
        if asked not in possible:
            obstacle = (
                f"does not divide the {ranks} ranks" if ranks % asked else f"is more than this space's {pieces} layers"
            )
            raise InputError(f'solver.space_ranks: {asked} {obstacle}; use {", ".join(map(str, possible))} or "auto"')
        return Arrangement(ranks // asked, asked, "as asked")

    def busiest(count: int) -> float:
        return -(-model.frequencies // (ranks // count)) * (ranks // count) / model.frequencies

    needed = {count: estimate(problem, model, ranks, count) for count in possible}
    fitting = [count for count in possible if needed[count] * ranks_per_node <= node_limit(problem)]
    fitting = fitting or [min(possible, key=needed.__getitem__)]
    useful = [count for count in fitting if model.whole.unknowns >= SMALLEST_SHARE * count] or fitting[:1]
    chosen = min(useful, key=lambda count: max(busiest(count), UNEVEN))
    if chosen == 1:
        reason = "time comes first"
    elif chosen == fitting[0]:
        reason = f"with time alone, a rank would need {needed[1] / 2**20:,.0f} MB"
    else:
        reason = f"{model.frequencies} frequencies do not keep more ranks evenly busy"
    return Arrangement(ranks // chosen, chosen, f"auto: {reason}")


def check_size(problem: Problem, model: Model, ranks: int, ranks_per_node: int) -> float:
    """Refuse a solve that will not fit on its best grid; else return the spare bytes per rank."""
    return check_memory(
        problem, model, ranks, ranks_per_node, arrange(problem, model, ranks, ranks_per_node).space_ranks
    )
