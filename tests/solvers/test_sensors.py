"""Point sensors: against dense solves, against a thermal wave, and their iteration counts."""

import tracemalloc

import numpy as np
import pytest
from support import dense_rod, ranks
from support.loggers import logged, ragged
from support.problems import changed, example, rms

import ptsolve
from ptsolve.examples import rod
from ptsolve.solvers import capacitance

FORMULATIONS = ["condensed", "2x2", "3x3"]
BLOCKS = {
    "strong": ["cholesky", "diagonalization", "multigrid"],
    "weak": ["cholesky", "diagonalization", "shared-cholesky"],
    "voxels": ["cholesky", "polynomial", "auto"],
}
VARIANTS = {
    "plain": {},
    "persistent": {"objective__persistence": 0.3},
    "unknown": {"equation__initial": "unknown"},
    "both": {"equation__initial": "unknown", "objective__persistence": 0.3},
}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_every_form_and_formulation_matches_the_dense_solve(count, tmp_path):
    """Two sensors share a place, and one sits on a Dirichlet end."""
    observation, runs = ragged(tmp_path / "log.csv", [[0.0], [0.45], [1.3], [1.3], [1.8]], 40), {}
    for form, blocks in BLOCKS.items():
        base = dense_rod.tables(form, tmp_path) | {"observation": observation}
        variants = [name for name in VARIANTS if form != "strong" or "equation__initial" not in VARIANTS[name]]
        for i, variant in enumerate(variants if count == 1 else [variants[(count + len(runs)) % len(variants)]]):
            solver = {"solver__formulation": FORMULATIONS[(i + count) % 3], "solver__blocks": blocks[i % 3]}
            runs[f"{form} {variant}"] = changed(base, **VARIANTS[variant], **solver)
    if count == 3:  # more ranks than frequencies, and than readings
        alone = {"observation": logged(tmp_path / "one.csv", [0.5], [[2.0]], [[0.7]])}
        runs["strong alone"] = changed(dense_rod.tables("strong", tmp_path) | alone, discretization__time_elements=1)
    ranks.solve_all(count, runs, tmp_path)
    for name, tables in runs.items():
        dense_rod.assert_matches(ptsolve.load(tmp_path / f"{name}.h5"), ptsolve.Problem(tables), name.split()[0], name)


def square(folder, sensors, rows, **changes):
    points = np.random.default_rng(1).uniform(0.1, 0.9, (sensors, 2))
    tables = {
        "geometry": {"size": [1.0, 1.0]},
        "equation": {"kappa": 0.1},
        "observation": ragged(folder / "log.csv", points, rows),
        "objective": {"alpha": 1.0},
        "discretization": {"elements": [8, 8], "time_elements": 24},
    }
    return ptsolve.Problem(changed(tables, **changes))


@pytest.mark.parametrize("space", ["strong", "weak", "annulus", "voxels", "walls"])
def test_iterations_stay_low_as_alpha_falls(space, tmp_path):
    changes = {
        "strong": {"discretization__form": "strong"},
        "weak": {"discretization__form": "weak"},
        "annulus": {"geometry__kind": "quarter-annulus", "observation__points": {"s0": [1, 1], "s3": [0.2, 1.4]}},
        "voxels": {"geometry__mask": np.ones((8, 8)), "geometry__kind": "mask", "geometry__size": [1.0, 1.0]},
        "walls": {"boundary__kind": "neumann", "equation__initial": "unknown"},
    }[space]
    problem = square(tmp_path, 6, 1000, **changes)
    for alpha, kappa in [(1, 1e-3), (1e-4, 1), (1e-8, 1e-3), (1e-8, 10)]:
        summary = ptsolve.solve(problem.replace({"objective.alpha": alpha, "equation.kappa": kappa})).summary
        assert summary["iterations"] <= 20, (alpha, kappa)


@pytest.mark.parametrize("alpha", [1e-2, 1e-8])
def test_many_sensors_are_solved_by_frequency(alpha, tmp_path, monkeypatch, capfd):
    problem = square(tmp_path, 20, 400, objective__alpha=alpha, solver__rtol=1e-9)
    exact = ptsolve.solve(problem)
    monkeypatch.setattr(capacitance, "ALWAYS_DENSE", 0)
    found = ptsolve.solve(problem, verbose=True)
    assert "sensors by frequency" in "".join(capfd.readouterr())
    assert found.summary["iterations"] <= 25
    points = np.random.default_rng(0).uniform(0, 1, (50, 2))
    np.testing.assert_allclose(found.state(0.6, points), exact.state(0.6, points), atol=1e-5)


def test_gaps_without_room_for_their_corrections_are_refused_unless_they_are_harmless(tmp_path, monkeypatch):
    problem = square(tmp_path, 20, 400, objective__alpha=100, solver__rtol=1e-9)
    exact = ptsolve.solve(problem)
    monkeypatch.setattr(capacitance, "ALWAYS_DENSE", 0)
    monkeypatch.setattr(capacitance, "LARGEST", 5)
    np.testing.assert_allclose(ptsolve.solve(problem).at_sensors(), exact.at_sensors(), atol=1e-7)
    with pytest.raises(ptsolve.InputError, match=r"the limit is 5\. Use fewer discretization\.time_elements"):
        ptsolve.solve(problem.replace({"objective.alpha": 1e-8}))


def test_both_gains_solve_the_small_system(monkeypatch):
    monkeypatch.setattr(capacitance, "TOLERATED", 1 + 1e-9)
    random, n = np.random.default_rng(0), 12
    root, y = random.standard_normal((n, 3, 3)), random.standard_normal((n, 3))
    g, factors = root @ root.transpose(0, 2, 1), [random.standard_normal((rows, n)) for rows in (30, 8)]
    grams = [capacitance.Gram.of(np.array(s), F.T @ F) for s, F in zip([[0, 2], [1]], factors, strict=True)]
    G = sum(np.kron(F.T @ F, np.diag(d)) for F, d in zip(factors, [[1, 0, 1], [0, 1, 0]], strict=True))
    whole = np.einsum("jil,jk->jikl", g, np.eye(n)).reshape(3 * n, -1)
    loads = G @ np.linalg.solve(np.eye(3 * n) + whole @ G, y.ravel())
    for gain in capacitance.Dense(g, grams), capacitance.ByFrequency(g, [*map(capacitance.Deviation.of, grams)]):
        found, values = gain(y)
        np.testing.assert_allclose(found.ravel(), loads, atol=1e-8)
        np.testing.assert_allclose(G @ values.ravel(), loads, atol=1e-8)


def test_no_array_of_readings_times_space_is_built(tmp_path):
    problem = square(tmp_path, 2, 10_000, discretization__elements=[40, 40], discretization__time_elements=4)
    ptsolve.solve(problem)  # for the imports
    tracemalloc.start()
    ptsolve.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000 * 40**2 / 4


def test_the_thermal_wave_is_recovered_between_the_sensors_and_in_their_gaps():
    result, x = ptsolve.solve(example("rod", equation__kappa=rod.KAPPA)), np.linspace(0, rod.LENGTH, 61)
    errors = np.array([result.state(t, x) - rod.temperature(t, x) for t in np.linspace(200, rod.END_TIME, 33)])
    assert rms(errors) < rod.NOISE / 2
    assert np.abs(errors).max() < 3 * rod.NOISE
    assert rms(result.state(0, x) - rod.temperature(0, x)) < 0.5  # of a start that spans 10 degrees
    assert 0.9 < result.summary["misfit"] / result.readings.counts.sum() ** 0.5 / rod.NOISE < 1  # it fits some noise
    assert result.summary["iterations"] <= 20


def test_exact_readings_of_a_wave_need_no_control_as_the_grid_is_refined(tmp_path):
    wave, x, t = "exp(-x) * cos(2*t - x)", np.array([0.4, 1.1]), np.sort(np.random.default_rng(0).uniform(0, 3, 300))
    tables = {
        "geometry": {"size": [2.0]},
        "equation": {"kappa": 1.0, "initial": wave.replace("t", "0"), "end_time": 3.0},
        "boundary": {"value": wave},
        "observation": logged(tmp_path / "log.csv", t, np.exp(-x) * np.cos(2 * t[:, None] - x), x[:, None]),
        "objective": {"alpha": 1e-2},
    }
    results, x = [ptsolve.solve(changed(tables, discretization__level=k)) for k in (4, 5)], np.linspace(0, 2, 50)
    coarse, fine = (rms(result.state(2.2, x) - np.exp(-x) * np.cos(4.4 - x)) for result in results)
    assert fine < min(coarse / 3.5, 1e-4)
    assert results[1].summary["control_norm"] < results[0].summary["control_norm"] / 1.8
