"""The memory that a solve will take, and what the node or its cgroup allows. No MPI and no PETSc."""

from __future__ import annotations

import os
import resource
import sys
from math import prod
from pathlib import Path

from ptsolve.formulas.formula import Formula
from ptsolve.kernels.loading import is_worthwhile
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem
from ptsolve.run.limits import CONTROL_FIELDS, check_limits
from ptsolve.solvers import capacitance
from ptsolve.solvers.blocks import choice
from ptsolve.spaces.model import Model

MB = 2**20
LIBRARIES, KERNELS = 125 * MB, 50 * MB
STENCIL_WORK = 50  # multiply-adds for each unknown, where a space has stored matrices
KRYLOV_VECTORS = 7  # the right-hand side and the solution included


def estimate(problem: Problem, model: Model, ranks: int, space_ranks: int = 1) -> float:
    """Peak bytes of the largest rank. With blocks = "auto" this is the least: factors come on top if they fit."""
    space, options, footprint, time_ranks = model.whole, problem.solver, model.whole.footprint(), ranks // space_ranks
    rows, control_rows = (-(-n // time_ranks) for n in (model.time.basis.size, model.time.control_basis.size))
    is_measured = problem.images or problem.readings
    state, free_target = rows * space.size, problem.observation.target == "free" and not is_measured
    fields = CONTROL_FIELDS[options.formulation]
    vector = state + fields * control_rows * space.control.size
    through_control = fields or not space.control.contains_equation
    iterating = KRYLOV_VECTORS * vector + (3 + free_target + (8 if through_control else 1)) * state
    sweeping = 2 * vector + (4 + free_target) * state + 4 * footprint.points
    instants = max(1, len(problem.instants) // time_ranks) if problem.instants else None
    is_partial = bool(problem.observation.region or problem.observed_sides or problem.images)
    factors, assembling = choice.memory(options.blocks, space.matrices, rows, instants, is_partial)
    share, window = 1 / space_ranks, min(1, 1 / space_ranks + footprint.overlap)
    common = 8.0 * (6 * model.time.control_basis.size**2 + footprint.common)
    if problem.readings:
        factors, common = factors + 16 * state, common + capacitance.memory(model.frequencies, problem.readings.counts)
    if footprint.setting_up and is_worthwhile(STENCIL_WORK * model.time.basis.size * space.size):
        common += KERNELS
    kept = window * 8 * footprint.kept + share * (factors + 8 * _data(problem, model, control_rows))
    return (
        LIBRARIES
        + common
        + kept
        + max(share * 8 * max(iterating, sweeping), window * max(8 * footprint.setting_up, assembling))
    )


def _data(problem: Problem, model: Model, control_rows: int) -> float:
    """Numbers held for images and formulas."""
    total: float = sum((drive.rank or control_rows) * drive.size for drive in model.whole.drives().values())
    if problem.images:
        total += problem.images.values.nbytes / 8 + 3 * prod(problem.images.shape)
    elif problem.readings:
        total += 5 * problem.readings.values.size
    elif isinstance(target := problem.observation.target, Formula) and not target.is_zero:
        total += (target.rank or 0) * model.whole.footprint().points
    return total


def node_limit(problem: Problem) -> float:
    """Bytes that the ranks on this node may take together."""
    if problem.solver.memory_limit_mb:
        return problem.solver.memory_limit_mb * MB
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *cgroup_limits()])


def cgroup_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The memory limits of this process's control group and of those above it, in version 1 or 2."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            base, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            inner = Path(group.lstrip("/"))
            files = [base / folder / name for folder in (inner, *inner.parents)]
            limits += [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(limit) for limit in limits if limit.isdigit()]


def check_memory(problem: Problem, model: Model, ranks: int, ranks_per_node: int, space_ranks: int = 1) -> float:
    """Refuse a solve that will not fit into memory or PETSc's indices; else return the spare bytes per rank."""
    needed, limit, mistakes = estimate(problem, model, ranks, space_ranks), node_limit(problem), Mistakes()
    if needed * ranks_per_node > limit:
        mistakes.add(
            "memory",
            f"this solve needs about {needed * ranks_per_node / MB:,.0f} MB on a node with "
            f"{ranks_per_node} of its {ranks} ranks, and the limit is {limit / MB:,.0f} MB. Use more nodes or "
            "fewer elements, or override the limit with --set solver.memory_limit_mb=N",
        )
    with mistakes.at(""):
        check_limits(problem, model)
    mistakes.raise_any()
    return limit / ranks_per_node - needed


def peak_mb() -> float:
    """This process's largest resident size so far."""
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start from the parent's size
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (MB if sys.platform == "darwin" else 1024)
