"""Problems built backwards from a chosen state y and adjoint λ, so that the optimum is known: u = −λ/α."""

import numpy as np

import ptsolve
from support.problems import changed, points_in, rms

KAPPA, REACTION, ALPHA = 0.3, 0.5, 0.1
STEP = 2e-3


def derivative(f, axis, order=1):
    """By central differences of sixth order; axis 0 is time."""
    weights = [
        [-1 / 60, 3 / 20, -3 / 4, 0, 3 / 4, -3 / 20, 1 / 60],
        [1 / 90, -3 / 20, 1.5, -49 / 18, 1.5, -3 / 20, 1 / 90],
    ]

    def result(*at):
        shifted = (f(*at[:axis], at[axis] + k * STEP, *at[axis + 1 :]) for k in range(-3, 4))
        return sum(w * value for w, value in zip(weights[order - 1], shifted, strict=True)) / STEP**order

    return result


def heat(f, direction):
    """±∂ₜf − κΔf + c·f."""

    def result(*at):
        laplacian = sum(derivative(f, axis, 2)(*at) for axis in range(1, len(at)))
        return direction * derivative(f, 0)(*at) - KAPPA * laplacian + REACTION * f(*at)

    return result


def state(*at):
    t, x, y = at[0], at[1], at[-1]
    return np.cos(2 * t) * np.sin(x + 0.3) * np.exp(y / 2) + t * x


def tables_for(adjoint, **changes):
    """Dirichlet data from the state, and the target that makes `adjoint` solve the adjoint equation."""
    tables = {
        "equation": {
            "kappa": KAPPA,
            "reaction": REACTION,
            "initial": state,
            "source": lambda *at: heat(state, 1)(*at) - adjoint(*at) / ALPHA,
        },
        "boundary": {"value": state},
        "observation": {"target": lambda *at: state(*at) + heat(adjoint, -1)(*at)},
        "objective": {"alpha": ALPHA},
        "solver": {"rtol": 1e-10},
    }
    return changed(tables, **changes)


def flux(normal, gamma=0.0):
    """∂y/∂n + γy for the state."""
    return lambda *at: (
        gamma * state(*at) + sum(n * derivative(state, axis)(*at) for axis, n in enumerate(normal(*at[1:]), 1))
    )


def errors(tables, adjoint, degree, level, times, exact=state):
    """Of the state and of the control."""
    problem = ptsolve.Problem(changed(tables, discretization__level=level, discretization__degree=degree))
    ptsolve.solve(problem, output="result.h5")  # the file holds the source, which is slow to evaluate
    solution, x = ptsolve.load("result.h5"), points_in(problem, 400)
    return [
        rms([solution.state(t, x) - exact(t, *x.T) for t in times]),
        rms([solution.control(t, x) + adjoint(t, *x.T) / ALPHA for t in times]),
    ]


def assert_rates(tables, adjoint, form, degree, levels=(3, 4), exact=state):
    """In the strong form the state converges like h² (p = 2) or h⁴ (p = 3), and the control like h^(p − 1).

    In the weak form they converge like h^(p + 1) and h^p.
    """
    tables = changed(tables, discretization__form=form)
    # On fine grids, a few times would meet the steps at the same few places.
    times = np.linspace(0.013, 0.987, 61 if max(levels) >= 5 else 12)
    rates = np.log2(np.divide(*(errors(tables, adjoint, degree, level, times, exact) for level in levels)))
    state_order, control_order = (degree + 1, degree) if form == "weak" else ({2: 2, 3: 4}[degree], degree - 1)
    assert rates[0] > state_order - 0.3, rates
    assert rates[1] > control_order - 0.2, rates
