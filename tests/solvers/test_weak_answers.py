"""The weak form against known answers: sources, corners, layers, unknown starts, and data from measurements."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.manufactured import ALPHA, KAPPA, REACTION, assert_rates, derivative, flux, state, tables_for
from support.patches import brick, half_ring, orientations, saved, sector, turned
from support.problems import DATA, changed, example, points_in, rms, tables

import ptsolve

pi = np.pi
DEFAULT_LEVEL = {"discretization__level": None}
degrees = pytest.mark.parametrize("degree", [2, 3])


def relative(found, true):
    return rms(np.subtract(found, true)) / rms(true)


@pytest.mark.parametrize("alpha", [1e-5, 1e-8])
@pytest.mark.parametrize("patches", [1, 2])
def test_a_source_that_is_a_tenth_of_the_diffusion_term(patches, alpha, tmp_path):
    """With y = exp(−0.9μt)·(a mode of rate μ), the equation lacks the source −u = 0.1μ·y."""
    mu, halves = 0.1 * 2 * pi**2, [brick([0, 0], [0.4, 1]), turned(brick([0.4, 0], [1, 1]), (1, 0), (True, True))]
    problem = ptsolve.Problem(
        tables(
            equation__initial="sin(pi*x) * sin(pi*y)",
            observation__target=f"exp({-0.9 * mu}*t) * sin(pi*x) * sin(pi*y)",
            objective__alpha=alpha,
            **DEFAULT_LEVEL | (saved(halves, tmp_path / "halves.txt") if patches == 2 else {}),
        )
    )
    x, times, result = points_in(problem), np.linspace(0.02, 0.9, 9), ptsolve.solve(problem)
    source = [0.1 * mu * np.exp(-0.9 * mu * t) * np.sin(pi * x).prod(axis=1) for t in times]
    error = relative([-result.control(t, x) for t in times], source)
    assert result.summary["form"] == "weak" and error < 0.01


@degrees
@pytest.mark.slow
def test_rates_on_two_curved_patches(degree, tmp_path):
    def adjoint(t, x, y):
        return (1 - t) * np.exp(t) * np.sin(pi * np.hypot(x, y)) * np.cos(np.arctan2(x, y) + pi / 2) / 10

    problem = tables_for(adjoint, **saved(half_ring(), tmp_path / "ring.txt"))
    problem["boundary"]["ends"] = {"where": "y < 1e-9", "kind": "neumann", "value": flux(lambda x, y: (0, -1))}
    assert_rates(problem, adjoint, "weak", degree, (3, 4))


@degrees
def test_rates_with_a_tensor_and_varying_coefficients(degree):
    D = [[lambda x, y: 1 + x, 0.3], [0.3, 0.5]]

    def kappa(x, y):
        return KAPPA * (1 + x * y)

    def equation(f, direction):
        def flow(i):
            entries = [entry if callable(entry) else lambda x, y, entry=entry: entry for entry in D[i]]
            return lambda t, x, y: (
                kappa(x, y) * sum(e(x, y) * derivative(f, j)(t, x, y) for j, e in enumerate(entries, 1))
            )

        def result(t, x, y):
            divergence = sum(derivative(flow(i), i + 1)(t, x, y) for i in range(2))
            return direction * derivative(f, 0)(t, x, y) - divergence + y * f(t, x, y)

        return result

    def adjoint(t, x, y):
        return (1 - t) * np.sin(pi * x) * np.sin(pi * y) / 10

    problem = tables_for(
        adjoint,
        geometry__size=[1.0, 1.0],
        equation__kappa=kappa,
        equation__tensor=D,
        equation__reaction="y",
        equation__background=3.0,
        equation__source=lambda t, x, y: equation(state, 1)(t, x, y) - 3 * y - adjoint(t, x, y) / ALPHA,
        observation__target=lambda *at: state(*at) + equation(adjoint, -1)(*at),
    )
    assert_rates(problem, adjoint, "weak", degree, (2, 3))


def steady(**changes):
    """A problem whose state has long settled at its end, t = 20."""
    return ptsolve.Problem(tables(equation__end_time=20.0, discretization__time_elements=16, **changes))


@pytest.mark.filterwarnings("ignore:geometry")
@pytest.mark.parametrize("name", ["l-shape-one.txt", "l-shape-three.xml"])
def test_the_maximum_on_the_l_shape(name):
    geometry = {"geometry__kind": "file", "geometry__path": str(DATA / name), "discretization__level": 5}
    problem = steady(equation__kappa=1.0, equation__source=1, **geometry)
    maximum = ptsolve.solve(problem).state(20, points_in(problem, 9000)).max()
    assert maximum == pytest.approx(0.1494, rel=3e-3)


@pytest.mark.parametrize("kappas", [(1.0, 1000.0), (1000.0, 1.0)])
def test_two_layers_in_the_steady_state(kappas, tmp_path):
    """One flux passes both layers and the film behind them."""
    problem = steady(
        geometry__regions={"first": [0], "second": [1]},
        equation__kappa=dict(zip(("first", "second"), kappas, strict=True)),
        boundary__kind="neumann",
        boundary__left={"kind": "dirichlet", "value": "100 * (1 - exp(-t))"},
        boundary__right={"kind": "exchange", "transfer": 5.0, "value": 0},
        **saved([brick([0, 0], [0.3, 1]), turned(brick([0.3, 0], [1, 1]), (1, 0), (False, True))], tmp_path / "g.txt"),
    )
    x = points_in(problem)
    resistance = np.minimum(x[:, 0], 0.3) / kappas[0] + np.maximum(x[:, 0] - 0.3, 0) / kappas[1]
    exact = 100 * (1 - resistance / (0.3 / kappas[0] + 0.7 / kappas[1] + 1 / 5))
    np.testing.assert_allclose(ptsolve.solve(problem).state(20, x), exact, rtol=1e-5)


def test_two_layers_decay_at_their_own_rate():
    """sin(ωx) meets sin(ω(1 − x)/√1000) at x = ½ with one value and one flux, and decays like exp(−ω²t)."""
    from scipy.optimize import brentq

    r = np.sqrt(1000)
    omega = brentq(lambda w: np.cos(w / 2) * np.sin(w / 2 / r) + r * np.sin(w / 2) * np.cos(w / 2 / r), 4, 7)

    def mode(x):
        return np.where(
            x < 0.5, np.sin(omega * x), np.sin(omega / 2) * np.sin(omega * (1 - x) / r) / np.sin(omega / 2 / r)
        )

    kinked = ptsolve.Patch([[0, 0, 0.5, 1, 1]], [[0], [0.5], [1]])
    problem = tables(
        geometry__patch=kinked,
        equation__kappa="1 + 999 * (x > 0.5)",
        equation__initial=mode,
        equation__end_time=0.05,
        **DEFAULT_LEVEL,
    )
    x, result = np.linspace(0.01, 0.99), ptsolve.solve(problem)
    np.testing.assert_allclose(result.state(0.05, x), np.exp(-0.05 * omega**2) * mode(x), rtol=2e-3)


@pytest.mark.parametrize("formulation", ["condensed", "2x2", "3x3"])
@pytest.mark.parametrize("patches", [1, 2])
def test_an_unknown_start_in_cosine_modes(patches, formulation, tmp_path):
    """A mode of rate μ is then an Ornstein–Uhlenbeck process, with the covariance exp(−μ|t − s|)/2μ."""
    instants, modes = np.array([0.25, 0.625, 1.0]), {(0, 0): "1 + t", (1, 0): "cos(3*t)", (2, 1): "t*t"}
    halves = saved([brick([0, 0], [0.5, 1]), brick([0.5, 0], [1, 1])], tmp_path / "halves.txt") if patches == 2 else {}
    problem = tables(
        equation__kappa=0.05,
        equation__reaction=REACTION,
        equation__background=7.0,
        equation__initial="unknown",
        boundary__kind="neumann",
        observation__target="7 + "
        + " + ".join(f"({a}) * cos({k}*pi*x) * cos({l}*pi*y)" for (k, l), a in modes.items()),
        observation__instants=instants.tolist(),
        objective__alpha=ALPHA,
        discretization__degree=3,
        discretization__level=4,
        solver__formulation=formulation,
        solver__rtol=1e-8,
        **halves,
    )
    result, x, times = ptsolve.solve(problem), points_in(ptsolve.Problem(problem)), np.array([0, 0.1, 0.5, 1])
    exact, objective = np.full((len(times), len(x)), 7.0), 0.0
    for (k, l), data in zip(modes, (1 + instants, np.cos(3 * instants), instants**2), strict=True):
        mu = 0.05 * pi**2 * (k**2 + l**2) + REACTION
        among, towards = (np.exp(-mu * np.abs(t[:, None] - instants)) / (2 * mu) for t in (instants, times))
        c = np.linalg.solve(among + ALPHA * np.eye(3), data)
        exact += np.outer(towards @ c, np.cos(k * pi * x[:, 0]) * np.cos(l * pi * x[:, 1]))
        objective += ALPHA / 2 * data @ c / 2 ** np.count_nonzero((k, l))
    np.testing.assert_allclose([result.state(t, x) for t in times], exact, atol=5e-5)
    assert result.summary["objective"] == pytest.approx(objective, rel=1e-6)


def test_a_rough_start_gets_graded_steps():
    problem = ptsolve.Problem(tables(geometry__size=[1.0], equation__kappa=1.0, equation__initial=1, **DEFAULT_LEVEL))
    x, k = np.linspace(0, 1, 101), pi * np.arange(1, 99, 2)[:, None]
    exact = (4 / k * np.exp(-0.01 * k**2) * np.sin(k * x)).sum(axis=0)
    graded, even = (ptsolve.solve(p) for p in (problem, problem.replace({"discretization.graded_steps": 0})))
    assert rms(graded.state(0.01, x) - exact) < 1e-3 < 0.05 < rms(even.state(0.01, x) - exact)
    assert graded.summary["control_norm"] < 0.01 * even.summary["control_norm"]
    smooth = problem.replace({"equation.initial": "sin(pi*x)", "equation.kappa": 0.1})
    assert smooth.discretization.graded_steps == 0 and example("annulus").discretization.graded_steps is None


@pytest.mark.parametrize(("gaps", "tolerance"), [(False, 1e-3), (True, 5e-3)])
def test_dirichlet_data_from_images(gaps, tolerance):
    """A missing voxel takes its neighbours' value, which is right to first order only."""

    def exact(t, x, y):
        return 2 + np.exp(-0.1 * 5 * t) * np.sin(2 * x + 0.4) * np.cos(y - 0.2)

    instants, centres = np.linspace(0, 1, 9), np.meshgrid((np.arange(40) + 0.5) / 40, np.arange(0.5, 60) / 30)
    images = np.array([exact(t, *centres).T for t in instants])
    if gaps:
        images[3, 0, 7] = images[5, -2:] = np.nan
    problem = ptsolve.Problem(
        tables(
            geometry__size=[1.0, 2.0],
            equation__initial="image",
            boundary__value="images",
            observation__images=images,
            observation__instants=instants.tolist(),
            objective__alpha=1e4,  # so that the boundary alone informs the state
            discretization__level=4,
        )
    )
    ptsolve.solve(problem, output="scanned.h5")
    x = points_in(problem)
    np.testing.assert_allclose(ptsolve.load("scanned.h5").state(0.7, x), exact(0.7, *x.T), atol=tolerance)


@pytest.mark.parametrize("kind", ["dirichlet", "exchange"])
def test_a_measured_series_drives_a_thermal_wave(kind, tmp_path):
    """y = Re exp(iωt − kx) with κk² = iω, and κ·∂y/∂n = 2·(value − y) for exchange."""
    k, times = np.sqrt(2j * pi / 0.1), np.sort(np.r_[0, 1, np.random.default_rng(0).uniform(0, 1, 600)])
    values = (np.exp(2j * pi * times) * (1 if kind == "dirichlet" else 1 + 0.1 * k / 2)).real
    np.savetxt("log.csv", np.c_[times, values], delimiter=",", header="t,T0", comments="")
    side = {"kind": kind, "value": {"table": "log.csv", "column": "T0"}} | (
        {"transfer": 2} if kind == "exchange" else {}
    )
    start, x = f"exp({-k.real}*x) * cos({k.imag}*x)", np.linspace(0, 2)
    problem = tables(geometry__size=[2.0], equation__initial=start, boundary__left=side, discretization__level=6)
    ptsolve.solve(problem, output=tmp_path / "wave.h5")
    result = ptsolve.load(tmp_path / "wave.h5")
    np.testing.assert_allclose(result.state(0.8, x), np.exp(2j * pi * 0.8 - k * x).real, atol=1e-3)
    assert np.abs(result.control(0.8, x)).max() < 0.01


def test_a_mode_of_the_disc_passes_its_seam_and_its_centre():
    from scipy.special import j1, jn_zeros

    def mode(x, y):
        return j1(zero * np.hypot(x, y)) * np.cos(np.arctan2(y, x) - 1)

    zero = jn_zeros(1, 1)[0]
    problem = ptsolve.Problem(tables(geometry__patch=sector(0, 1, 4), equation__initial=mode, **DEFAULT_LEVEL))
    x = np.vstack([points_in(problem), [[0, 0], [0.5, 0]]])
    np.testing.assert_allclose(ptsolve.solve(problem).state(1, x), np.exp(-0.1 * zero**2) * mode(*x.T), atol=2e-4)


@settings(max_examples=12)
@given(data=st.data(), d=st.integers(1, 3), cut=st.floats(0.2, 0.8), kappa=st.floats(0.01, 10))
def test_polynomials_are_exact_however_the_patches_are_turned(data, d, cut, kappa, tmp_path_factory):
    """y = x² + 2κt + x·(last coordinate) solves the equation without control, and lies in the space."""
    halves = [brick([0] * d, [cut, *[1] * (d - 1)]), brick([cut, *[0] * (d - 1)], [1] * d)]
    patches = [turned(patch, *data.draw(st.sampled_from(orientations(d)))) for patch in halves]
    formula = f"x*x + {2 * kappa}*t" + (f" + x*{'xyz'[d - 1]}" if d > 1 else "")
    problem = ptsolve.Problem(
        tables(
            equation__kappa=kappa,
            equation__initial=formula,
            boundary__value=formula,
            observation__target=formula,
            discretization__level=1,
            solver__rtol=1e-11,
            **saved(patches, tmp_path_factory.mktemp("turned") / "g.txt"),
        )
    )
    x, result = points_in(problem, 40), ptsolve.solve(problem)
    exact = x[:, 0] ** 2 + 2 * kappa * 0.6 + (d > 1) * x[:, 0] * x[:, -1]
    np.testing.assert_allclose(result.state(0.6, x), exact, atol=1e-8)
    assert result.summary["control_norm"] < 1e-7


@settings(max_examples=8)
@given(
    size=st.lists(st.floats(0.3, 3), min_size=1, max_size=3), kinds=st.lists(st.integers(0, 2), min_size=6, max_size=6)
)
def test_a_box_in_its_modes_equals_the_assembled_one(size, kinds):
    conditions = [{"value": "t*x"}, {"kind": "neumann", "value": 1}, {"kind": "exchange", "transfer": 2, "value": "t"}]
    names = ["left", "right", "bottom", "top", "front", "back"][: 2 * len(size)]
    sides = {f"boundary__{name}": conditions[kind] for name, kind in zip(names, kinds, strict=False)}
    base = tables(geometry__size=size, observation__target="sin(x + t)", solver__rtol=1e-11, **sides)
    modal, assembled = (ptsolve.solve(changed(base, equation__kappa=kappa)) for kappa in (0.1, lambda x: 0.1 + 0 * x))
    x = points_in(ptsolve.Problem(base), 40)
    np.testing.assert_allclose(modal.control(0.3, x), assembled.control(0.3, x), rtol=1e-7, atol=1e-7)


def test_the_example_finds_its_source():
    problem = example("source")
    result, points, times = ptsolve.solve(problem), points_in(problem, 2000), np.linspace(0.05, 0.95, 7)[:, None]
    squared = ((points - [1.2, 0.9]) ** 2).sum(axis=1)
    source = 0.1 * np.sin(pi * times) / (1 + times) * np.exp(-squared / (0.04 * (1 + times)))
    assert result.summary["blocks"] == "diagonalization"
    assert relative([-result.control(t, points) for t in times[:, 0]], source) < 0.002


@pytest.mark.parametrize("when", [{}, {"observation__intervals": [[0.1, 0.15]]}, {"observation__instants": [0.3, 0.8]}])
def test_a_jump_of_1000_needs_at_most_15_iterations(when, tmp_path):
    geometry = saved(half_ring(), tmp_path / "ring.txt") | {"geometry__regions": {"a": [0], "b": [1]}}
    base = ptsolve.Problem(
        tables(
            observation__target="sin(4*t) * (x > y)",
            discretization__level=3,
            solver__blocks="cholesky",
            **geometry | when,
        )
    )
    for alpha, kappa in product([1, 1e-8], [1e-3, 10]):
        problem = base.replace({"objective.alpha": alpha, "equation.kappa": {"a": kappa, "b": 1000 * kappa}})
        assert ptsolve.solve(problem).summary["iterations"] <= 15
