"""Convergence to known optima, for each geometry, boundary condition and kind of observation."""

import numpy as np
import pytest
from support.manufactured import (
    ALPHA,
    KAPPA,
    REACTION,
    assert_rates,
    derivative,
    flux,
    heat,
    state,
    tables_for,
)
from support.marks import slow
from support.problems import DATA, changed, points_in, rms, tables

import ptsolve

pi = np.pi
SQUARE = {"geometry__kind": "box", "geometry__size": [1.0, 1.0]}
degrees = pytest.mark.parametrize("degree", [2, slow(3)])
pytestmark = pytest.mark.parametrize("form", ["strong", "weak"])


@degrees
def test_dirichlet_box(form, degree):
    def adjoint(t, x, y):
        return (1 - t) * np.exp(t) * np.sin(pi * x) * np.sin(pi * y / 2) / 10

    assert_rates(tables_for(adjoint, geometry__size=[1.0, 2.0]), adjoint, form, degree)


@degrees
def test_dirichlet_annulus(form, degree):
    def adjoint(t, x, y):  # each arc is a parabola
        inner, outer = (r * (x + y) - r**2 - (np.sqrt(2) - 1) * (r**2 - (x - y) ** 2) for r in (1, 2))
        return (1 - t) * np.exp(t) * x * y * inner * outer / 10

    assert_rates(tables_for(adjoint), adjoint, form, degree)


@degrees
@pytest.mark.parametrize("gamma", [0.0, 2.0])
def test_neumann_and_robin_on_the_exact_ring(form, degree, gamma):
    def adjoint(t, x, y):
        r = np.hypot(x, y)
        radial = 1 + gamma * (r - 1) * (2 - r) if gamma else np.cos(pi * r)
        return (1 - t) * np.exp(t) * radial * (x**2 - y**2) / r**2 / 10

    arc = {"kind": "robin", "gamma": gamma} if gamma else {"kind": "neumann"}
    boundary = {
        "left": arc | {"value": flux(lambda x, y: (-x, -y), gamma)},
        "right": arc | {"value": flux(lambda x, y: (x / 2, y / 2), gamma)},
        "bottom": {"kind": "neumann", "value": flux(lambda x, y: (0, -1))},
        "top": {"kind": "neumann", "value": flux(lambda x, y: (-1, 0))},
    }
    problem = tables_for(adjoint, geometry__path=str(DATA / "ring.txt")) | {"boundary": boundary}
    assert_rates(problem, adjoint, form, degree)


@degrees
def test_three_kinds_of_side_on_one_box(form, degree):
    def adjoint(t, x, y):
        return (1 - t) * np.exp(t) * (1 + 2 * x * (1 - x)) * np.sin(pi * y / 2) / 10

    problem = tables_for(adjoint, **SQUARE)
    problem["boundary"] |= {
        "left": {"kind": "robin", "gamma": 2, "value": flux(lambda x, y: (-1, 0), 2)},
        "right": {"kind": "robin", "gamma": 2, "value": flux(lambda x, y: (1, 0), 2)},
        "top": {"kind": "neumann", "value": flux(lambda x, y: (0, 1))},
    }
    assert_rates(problem, adjoint, form, degree)


def test_three_dimensions(form):
    def adjoint(t, x, y, z):
        return (1 - t) * np.sin(pi * x) * np.sin(pi * y) * np.sin(pi * z) / 10

    assert_rates(tables_for(adjoint, geometry__size=[1.0, 1.0, 1.0]), adjoint, form, 2, (2, 3))


def fading(t, start, end):
    """From 1 before `start` to 0 after `end`, smooth enough for the differences."""
    s = np.clip((t - start) / (end - start), 0, 1)
    return 1 - s**5 * (126 - 420 * s + 540 * s**2 - 315 * s**3 + 70 * s**4)


@degrees
@pytest.mark.parametrize("kind", ["intervals", "region", "both"])
def test_limited_observation(form, degree, kind):
    """The adjoint solves its equation without a source where nothing is observed; the target is wrong there."""

    def adjoint(t, x):
        bump = np.where(x < 0.5, np.sin(2 * pi * x) ** 6, 0)
        if kind == "intervals":
            return np.exp((KAPPA * pi**2 + REACTION) * t) * fading(t, 0.25, 0.75) * np.sin(pi * x) / 50
        return bump * (1 - t if kind == "region" else fading(t, 0.5, 0.75) - fading(t, 0.25, 0.5)) / 50

    def target(t, x):
        seen = ((kind == "region") | (np.abs(t - 0.5) < 0.25)) & ((kind == "intervals") | (x < 0.5))
        return np.where(seen, state(t, x) + heat(adjoint, -1)(t, x), 99)

    problem = tables_for(
        adjoint,
        geometry__size=[1.0],
        observation__target=target,
        observation__intervals=None if kind == "region" else [[0.25, 0.75]],
        observation__region=None if kind == "intervals" else "x < 0.5",
    )
    assert_rates(problem, adjoint, form, degree, (6, 7))


@degrees
def test_observation_on_a_side(form, degree):
    def adjoint(t, x, y):
        """Heat kernels backwards in time, from outside the square, mirrored in its right side."""
        s = np.maximum(1 - t, 1e-9)
        kernels = sum(np.exp(-((x - x0) ** 2) / (4 * KAPPA * s)) for x0 in (-1, 3)) / np.sqrt(s)
        return kernels * np.exp(-(REACTION + KAPPA * pi**2) * s) * np.sin(pi * y)

    problem = tables_for(
        adjoint,
        **SQUARE,
        observation__sides=["left"],
        observation__target=lambda *at: state(*at) - KAPPA * derivative(adjoint, 1)(*at),
    )
    for side, sign in (("left", -1), ("right", 1)):
        problem["boundary"][side] = {"kind": "neumann", "value": flux(lambda x, y, sign=sign: (sign, 0))}
    assert_rates(problem, adjoint, form, degree, (4, 5))


@degrees
def test_instants_against_the_eigenfunction_solution(form, degree):
    """In one mode, a′ + μa = −u, and the optimal u is a sum of exponentials that end at the instants."""
    instants, mu = np.array([0.25, 0.625, 1.0]), KAPPA * pi**2 + REACTION

    def response(t):
        return (np.exp(-mu * np.abs(t - instants)) - np.exp(-mu * (t + instants))) / (2 * mu)

    gram = np.array([response(t) for t in instants])
    c = np.linalg.solve(gram + ALPHA * np.eye(3), np.cos(3 * instants) - np.exp(-mu * instants))

    def exact(t, x):
        return (np.exp(-mu * t) + response(t) @ c) * np.cos(pi * x)

    def adjoint(t, x):
        return ALPHA * (c * np.exp(mu * (t - instants)))[t < instants].sum() * np.cos(pi * x)

    problem = tables(
        geometry__size=[1.0],
        equation__kappa=KAPPA,
        equation__reaction=REACTION,
        equation__initial="cos(pi*x)",
        boundary__kind="neumann",
        observation__target="cos(3*t) * cos(pi*x)",
        observation__instants=instants.tolist(),
        objective__alpha=ALPHA,
        solver__rtol=1e-11,
    )
    assert_rates(problem, adjoint, form, degree, (4, 5), exact)


def test_free_target_is_the_solution_of_the_heat_equation(form):
    base = tables(equation__initial="sin(pi*x) * sin(pi*y)", equation__end_time=2.0, discretization__degree=3)
    problem = ptsolve.Problem(
        changed(base, discretization__form=form, discretization__level=4, observation__intervals=[[0.1, 0.2]])
    )
    x, solution = points_in(problem), ptsolve.solve(problem)
    assert rms(solution.state(1.5, x) - np.exp(-0.3 * pi**2) * np.sin(pi * x).prod(axis=1)) < 1e-5
    assert solution.summary["misfit"] < 1e-6
