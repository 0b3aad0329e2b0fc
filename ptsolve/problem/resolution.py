"""What [discretization] leaves open: the counts of elements, and the form."""

from __future__ import annotations

from math import prod

from ptsolve.errors import InputError
from ptsolve.problem.boundary import Boundary
from ptsolve.problem.inputs import Inputs
from ptsolve.problem.tables import Discretization, Equation
from ptsolve.splines.patch import SIDES

DEFAULT_LEVEL = 5
MAX_DEFAULT_ELEMENTS = 2**19
SHORT_AXIS = 16
LARGE_MASK, LARGE_MASK_STEPS = 2**20, 16
MAX_DEFAULT_STEPS = 256


def element_counts(given: Discretization, inputs: Inputs, dimension: int) -> tuple[tuple[int, ...], int]:
    """The counts in space and in time: as given, else from the level, else from the data."""
    count = 2 ** (DEFAULT_LEVEL if given.level is None else given.level)
    elements, steps = (count,) * dimension, count
    if given.level is None and inputs.images:
        # Two voxels per element average some noise away; a short axis gets one. In between, the fit
        # would swing wildly beyond the outermost voxel centres.
        wanted = [n if n <= SHORT_AXIS else min((n + 1) // 2, 1024) for n in inputs.images.shape]
        shrink = min(1.0, (MAX_DEFAULT_ELEMENTS / prod(wanted)) ** (1 / len(wanted)))
        elements = tuple(max(1, round(n * shrink)) for n in wanted)
        is_large = inputs.mask is not None and len(inputs.mask.voxels) > LARGE_MASK
        steps = max(LARGE_MASK_STEPS if is_large else count, 2 * len(inputs.images.values))
    logged = [series.times for series in inputs.series.values()] + ([inputs.readings.times] if inputs.readings else [])
    if given.level is None and logged:
        steps = max(steps, min(MAX_DEFAULT_STEPS, max(map(len, logged)) // 2))
    if inputs.mask:
        return inputs.mask.labels.shape, given.time_elements or steps
    return given.elements or elements, given.time_elements or steps


def chosen_form(
    asked: str, is_papers: bool, inputs: Inputs, equation: Equation, boundary: Boundary
) -> tuple[str, list[str]]:
    """The form, and warnings. A problem `is_papers` if it names a control space or a KKT formulation."""
    if inputs.domain is None:
        if asked == "strong":
            raise InputError('"strong" needs splines; voxels have only a weak form')
        return "voxels", []
    if asked == "weak" or (asked == "auto" and not is_papers):
        return "weak", []
    obstacle = _obstacle(inputs, equation, boundary)
    if obstacle is None and len(corners := inputs.domain.reentrant_corners()):
        place = ", ".join(f"{x:.4g}" for x in corners[0])
        obstacle = f"the domain has a re-entrant corner at ({place}), where it converges to a wrong state"
        if asked == "strong":
            return "strong", [f'the strong form is wrong here: {obstacle}; use discretization.form = "weak"']
    if obstacle and asked == "strong":
        raise InputError(f'the strong form does not apply, as {obstacle}; use "weak"')
    return (
        ("weak", [f"the weak form is used, as the strong one does not apply: {obstacle}"])
        if obstacle
        else ("strong", [])
    )


def _obstacle(inputs: Inputs, equation: Equation, boundary: Boundary) -> str | None:
    assert inputs.domain
    if obstacle := inputs.domain.obstacle_to_strong_form():
        return obstacle
    for name in ("kappa", "reaction"):
        if not isinstance(getattr(equation, name), float | None):
            return f"equation.{name} is not one number"
    if equation.tensor is not None:
        return "the equation has a tensor"
    if any(side.value == "images" for side in boundary.values()):
        return "boundary values come from the images"
    for side in (collapse.side for collapse in inputs.domain.collapses):
        if side and SIDES[side.side] in boundary and boundary[SIDES[side.side]].kind != "dirichlet":
            return f"the {SIDES[side.side]} side is collapsed and has no Dirichlet data"
    return "the initial state is unknown" if equation.initial == "unknown" else None
