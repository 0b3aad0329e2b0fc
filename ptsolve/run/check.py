"""What `check` says of a problem, and `solve` before any heavy work. No MPI and no PETSc."""

from __future__ import annotations

from typing import Any

import numpy as np

from ptsolve.errors import brief
from ptsolve.problem.problem import Problem
from ptsolve.spaces.model import Model, observe
from ptsolve.spaces.sensors import fixed_sensors


def sizes(model: Model) -> dict[str, Any]:
    return {
        "dimension": model.whole.matrices.dimension,
        "degree": model.time.basis.degree,
        "elements": list(model.whole.picture.cells()),
        "time_elements": len(model.time.basis.breaks) - 1,
        "frequencies": model.frequencies,
        "state_dofs": model.state_dofs,
        "control_dofs": model.control_dofs,
    }


def describe_domain(problem: Problem) -> str:
    """What was understood of the geometry and the times, some of which come from defaults and files."""
    shown = ", ".join(f"{t:g}" for t in (problem.instants or ())[:8]) + " …" * (len(problem.instants or ()) > 8)
    when = f"at the instants {shown}" if shown else "in intervals" if problem.observation.intervals else "always"
    if problem.readings:
        when = f"by {len(problem.readings.names):,} sensor{'s' * (len(problem.readings.names) > 1)}"
    return f"{problem.patch.dimension}D {problem.geometry.kind} geometry, T = {problem.end_time:g}, observed {when}"


def describe_sizes(model: Model) -> str:
    size, patches = sizes(model), len(model.space.picture.patches)
    where = f"in the first of {patches} patches" if patches > 1 else "in space"
    return (
        f"{' x '.join(map(str, size['elements']))} elements {where} and {size['time_elements']} in time, degree "
        f"{size['degree']}: {model.state_dofs:,} state unknowns ({model.frequencies} frequencies x "
        f"{model.whole.unknowns:,}), {model.control_dofs:,} control unknowns"
    )


def notes(problem: Problem, model: Model, ranks: int) -> list[str]:
    """What is allowed, but probably not meant. `ranks` counts those in time."""
    found = list(problem.warnings)
    if ranks > model.frequencies:
        idle = ranks - model.frequencies
        found.append(f"{ranks} ranks for {model.frequencies} frequencies: {idle} of them will be mostly idle")
    knots = model.time.basis.breaks
    if crowded := [t for t in problem.instants or () if np.abs(knots - t).min() > 1e-6 * problem.end_time]:
        found.append(
            f"{len(crowded)} of the instants, first {min(crowded):g}, lie too close to a neighbour to get a knot; "
            "if the data change that fast, raise discretization.time_elements"
        )
    for name, side in problem.describe()["boundary"].items():
        if name in (problem.observation.sides or ()) and side["kind"] == "dirichlet":
            found.append(f"the observed side {name} has Dirichlet data, which the control cannot change")
    if problem.readings and (fixed := fixed_sensors(model.whole, problem.readings)):
        found.append(
            f"the sensors {brief(fixed)} lie where Dirichlet data fix the state, so their readings cannot change it; "
            "see boundary.kind and boundary.value"
        )
    return found


def check_observed(problem: Problem, model: Model) -> None:
    """Refuse an observation without points. `solve` finds that out as its first step."""
    if problem.observation.region or problem.images or problem.readings:
        observe(problem, model)
