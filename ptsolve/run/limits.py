"""Sizes that PETSc cannot index, however much memory there is. They are refused before any work."""

from __future__ import annotations

from ptsolve.errors import InputError
from ptsolve.indices import LARGEST_32_BIT, REMEDY, can_index
from ptsolve.problem.problem import Problem
from ptsolve.solvers.blocks import choice
from ptsolve.spaces.model import Model

CONTROL_FIELDS = {"condensed": 0, "2x2": 1, "3x3": 2}


def check_limits(problem: Problem, model: Model) -> None:
    _check_vector(problem.solver.formulation, model)
    choice.require_indices(problem.solver.blocks, choice.entries(problem.solver.blocks, model.whole.matrices))


def _check_vector(formulation: str, model: Model) -> None:
    """The iteration's vector is indexed as a whole, so more ranks do not help."""
    unknowns = model.state_dofs + CONTROL_FIELDS[formulation] * model.control_dofs
    if can_index(unknowns):
        return
    remedies = ["fewer elements in space", REMEDY]
    steps = len(model.time.basis.breaks) - 1
    if can_index(model.state_dofs):
        remedies.insert(0, 'solver.formulation = "condensed"')
    elif formulation == "condensed":
        fewer = LARGEST_32_BIT // model.whole.unknowns - (model.frequencies - steps)
        remedies = [f"at most {fewer:,} steps in time (discretization.time_elements)"] * (fewer > 0) + remedies
    raise InputError(
        f"size: the {formulation} system has {unknowns:,} unknowns, and PETSc's 32-bit indices end at "
        f"{LARGEST_32_BIT:,} on any number of ranks. Use {', or '.join(remedies)}"
    )
