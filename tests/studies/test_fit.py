"""`fit` against known truths, and what it says when there is none."""

import os
import signal
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import ranks
from support.problems import changed
from support.studies import (
    COSINES_AT_START,
    INFLOW,
    KAPPA,
    REACTION,
    cosines,
    disk,
    logged,
    on_interval,
    tracer_study,
    write_problem,
)

import ptsolve
from ptsolve.cli.printing import summary_text
from ptsolve.errors import TerminatedError
from ptsolve.spaces.model import discretise
from ptsolve.spaces.voxels.stepping import evolve
from ptsolve.studies import rates, uncontrolled

BRAIN = ["kappa", "reaction", "inflow"]
SPACES = {
    "voxels": partial(on_interval, kind="mask"),
    "weak": on_interval,
    "strong": lambda *given, **more: changed(on_interval(*given, **more), discretization__form="strong"),
}


def fit(tables, names, **options):
    """The summary holds the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return ptsolve.fit(tables, names, **options).summary


def flat(table):
    return np.hstack([list(entry.values()) if isinstance(entry, dict) else entry for entry in table.values()])


def test_steps_agree_with_the_solve_in_space_and_time():
    labels, times = disk(10), np.array([0.3, 1.0, 2.0])
    tables = {
        "geometry": {"kind": "mask", "mask": labels, "size": [5, 4]},
        "equation": {"kappa": {"1": 0.4, "2": 0.1}, "reaction": "x / 5", "background": 2, "end_time": 2},
        "boundary": {
            "value": "1 + sin(t * x)",
            "top": {"where": "y > 3", "kind": "exchange", "transfer": 0.7, "value": "cos(t)"},
            "low": {"where": "y < 1", "kind": "neumann", "value": "t"},
        },
        "objective": {"alpha": 1},
        "discretization": {"time_elements": 48, "degree": 4},
        "solver": {"rtol": 1e-10},
    }
    problem = ptsolve.Problem(changed(tables, equation__source="cos(t + y)", equation__initial=1))
    model, solution = discretise(problem), ptsolve.solve(problem)
    points = np.column_stack(model.space.grid.centres())
    for t, states in zip(times, evolve([model.space], model.time.basis.breaks, times), strict=True):
        np.testing.assert_allclose(states[0], solution.state(t, points), atol=1e-5)


def test_rates_by_region_and_the_inflow_are_exact_without_noise():
    summary = fit(tracer_study(noise=0), BRAIN)
    assert summary["fitted"]["kappa"] == pytest.approx(KAPPA, rel=1e-3)
    assert summary["fitted"]["reaction"] == pytest.approx(REACTION, rel=1e-3)
    assert summary["fitted"]["inflow"] == pytest.approx(INFLOW, abs=1e-3)
    assert summary["explained"] > 0.9999 and not summary["warnings"]


def test_a_stiff_problem_takes_the_other_route_to_the_same_values(monkeypatch):
    tables = changed(tracer_study(), equation__kappa=KAPPA, equation__reaction=REACTION)
    stepped = fit(tables, ["reaction", "inflow"])
    monkeypatch.setattr(uncontrolled, "MAX_PRODUCTS", 0)
    at_once = fit(changed(tables, discretization__degree=3), ["reaction", "inflow"])
    assert flat(at_once["fitted"]) == pytest.approx(flat(stepped["fitted"]), abs=2e-3)


@pytest.mark.parametrize("space_ranks", [1, 2])
def test_two_ranks_find_the_same_and_the_errors_cover_the_truth(space_ranks):
    problem, divided = write_problem(tracer_study()), ["--set", f"solver.space_ranks={space_ranks}"]
    summary = ranks.summary(2, "fit", problem, *divided, "--parameter", *BRAIN, "-o", "f.h5")
    alone = fit(problem, BRAIN)
    assert summary["explained"] == pytest.approx(alone["explained"])
    for key in "fitted", "standard_errors":
        assert flat(summary[key]) == pytest.approx(flat(alone[key]), rel=1e-5)
    off = flat(summary["fitted"]) - [*KAPPA.values(), REACTION, *INFLOW]
    assert (np.abs(off) < 3 * flat(summary["standard_errors"])).all() and not summary["warnings"]
    assert summary["noise"] == pytest.approx(0.01, rel=0.15)
    assert ptsolve.load("f.h5").problem["equation"]["kappa"] == summary["fitted"]["kappa"]
    assert "fitted kappa inner" in summary_text(summary) and not list(Path().glob("*checkpoint"))


def test_errors_match_the_scatter_between_repeated_studies():
    def repeated(seed):
        tables = on_interval(cosines, "mask", np.linspace(0.3, 3, 8), noise=0.03, n=24, seed=seed)
        summary = fit(
            changed(tables, equation__initial=COSINES_AT_START, equation__kappa=0.02, equation__reaction=0.3), ["kappa"]
        )
        return summary["fitted"]["kappa"], summary["standard_errors"]["kappa"]

    values, errors = np.array([repeated(seed) for seed in range(16)]).T
    assert 0.7 < errors.mean() / values.std(ddof=1) < 1.8


@pytest.mark.parametrize("space", SPACES)
def test_a_signal_and_one_minus_it_give_the_same_rates(space):
    tables = changed(SPACES[space](partial(cosines, background=0.4), noise=1e-3), equation__reaction=0)
    names, mirrored = ["kappa", "reaction", "background"], 1 - tables["observation"]["images"]
    fitted, other = (fit(one, names)["fitted"] for one in (tables, changed(tables, observation__images=mirrored)))
    assert fitted == pytest.approx({"kappa": 0.02, "reaction": 0.3, "background": 0.4}, rel=0.02)
    assert other == pytest.approx(fitted | {"background": 1 - fitted["background"]}, rel=1e-4)


@pytest.mark.parametrize("space", SPACES)
def test_the_transfer_coefficient_from_a_formula(space):
    """cos(kx) meets κ·y′ = −transfer·y at x = 1 if transfer = κk·tan k."""
    tables = changed(
        SPACES[space](cosines),
        geometry__mask=np.ones(40) if space == "voxels" else None,
        equation__kappa=0.5,
        equation__initial="2 + cos(x)",
        equation__reaction=0,
        equation__end_time=1,
        boundary__right={"kind": "exchange", "transfer": 0.2, "value": 2},
        observation__target="2 + cos(x) * exp(-t / 2)",
        observation__instants=None,
    )
    assert fit(tables, ["transfer"])["fitted"]["transfer"] == pytest.approx(0.5 * np.tan(1), rel=2e-3)


@pytest.mark.parametrize("space", ["voxels", "weak"])
def test_an_unknown_start_before_the_first_scan(space):
    tables = SPACES[space](lambda t, x: cosines(t, x) + t**2, times=(1, 1.5, 2, 3))
    tables = changed(tables, equation__initial="unknown", equation__source="2 * t + 0.3 * t**2")
    assert fit(tables, ["kappa", "reaction"])["fitted"] == pytest.approx({"kappa": 0.02, "reaction": 0.3}, rel=5e-3)


@pytest.mark.slow
def test_four_sensors_in_a_thermal_wave_with_an_unknown_start():
    summary = fit("rod", ["kappa"])
    assert summary["fitted"]["kappa"] == pytest.approx(0.35, rel=0.01) and summary["explained"] > 0.99
    assert summary["uncontrolled_rms"] == pytest.approx(0.05, rel=0.1) and not summary["warnings"]


@pytest.mark.parametrize(("kind", "space_ranks"), [("mask", 2), ("box", 1)])
def test_sensors_on_two_ranks(kind, space_ranks):
    problem = write_problem(changed(logged(kind), equation__kappa=0.01))
    summary = ranks.summary(2, "fit", problem, "--parameter", "kappa", "--set", f"solver.space_ranks={space_ranks}")
    assert summary["fitted"] == pytest.approx(fit(problem, ["kappa"])["fitted"], rel=1e-6)
    assert summary["fitted"]["kappa"] == pytest.approx(0.02, rel=0.03 if kind == "mask" else 5e-3)  # of 15 voxels


def test_kappa_by_patch_and_transfer_by_part_from_a_sensor_in_each_patch():
    coarse = {"discretization.elements": [3, 3], "discretization.time_elements": 6, "discretization.graded_steps": 0}
    unobserved = {f"observation.{key}": None for key in ("target", "sides", "region")}
    truth = ptsolve.Problem.read("materials", coarse | unobserved | {"equation.kappa.steel": 0.5})
    points = np.hstack([patch.at(np.array([[0.5, 0.5]]), 0)[()] for patch in truth.domain.patches]).T
    solution, times = ptsolve.solve(truth), np.linspace(0, 60, 21)
    readings = [[t, *solution.state(t, points)] for t in times]
    np.savetxt("log.csv", readings, delimiter=",", header="time,a,b,c", comments="")
    sensors = {"sensors": str(Path("log.csv").absolute()), "points": dict(zip("abc", points.tolist(), strict=True))}
    guesses = {"equation.kappa": {"steel": 0.4, "copper": 0.8}, "boundary.transfer": 0.003}
    problem = truth.replace(guesses | {f"observation.{key}": value for key, value in sensors.items()})
    fitted = fit(problem, ["kappa", "transfer"])["fitted"]
    assert fitted["kappa"] == pytest.approx({"steel": 0.5, "copper": 1.1}, rel=1e-3)
    assert fitted["transfer"] == pytest.approx({"rest": 0.002, "clamp": 0.05}, rel=1e-2)


def test_an_undetermined_parameter_is_not_presented_as_fitted():
    summary = fit(on_interval(lambda t, x: np.exp(-0.3 * t) + 0 * x, "mask"), ["kappa", "reaction"])
    assert summary["fitted"] == {"kappa": None, "reaction": pytest.approx(0.3, rel=1e-3)}
    assert summary["standard_errors"]["kappa"] is None and "kappa is not determined" in summary["warnings"][0]
    assert summary_text(summary).splitlines()[0].split() == ["fitted", "kappa", "undetermined"]


@pytest.mark.parametrize("noise", [None, 0.01])
@pytest.mark.slow
def test_a_travelling_pulse_is_not_passed_off_as_diffusion(noise):
    pulse = on_interval(lambda t, x: np.exp(-(((x - 0.2 - 0.2 * t) / 0.1) ** 2)), "mask", noise=0.01, n=200)
    summary = fit(changed(pulse, observation__noise=noise), ["kappa"])
    assert any("plainly not noise" in warning for warning in summary["warnings"]) and summary["explained"] < 0.5
    kappa, error = summary["fitted"]["kappa"], summary["standard_errors"]["kappa"]
    assert kappa is None or error > 0.2 * kappa


def test_withholding_finds_that_a_steady_source_persists():
    tables = on_interval(lambda t, x: 1 + np.sqrt(1 + t) * np.cos(np.pi * x), "mask", range(5), noise=1e-3, n=12)
    tables = changed(tables, equation__reaction=2.0, discretization__time_elements=8)
    alone, both = fit(tables, ["alpha"]), fit(tables, ["alpha", "persistence"])
    assert alone["fitted"]["alpha"] < 0.1 and "linear interpolation predicts" in alone["warnings"][0]
    assert both["fitted"]["persistence"] > 1 and both["withheld_error"] < alone["withheld_error"] / 5
    chosen = changed(tables, **{f"objective__{name}": value for name, value in both["fitted"].items()})
    assert ptsolve.validate(chosen)["error"] == pytest.approx(both["withheld_error"], rel=1e-6)


def test_withholding_trusts_a_model_that_is_right():
    tables = changed(on_interval(cosines, "mask", noise=0.05), equation__kappa=0.02, equation__reaction=0.3)
    summary = fit(changed(tables, equation__initial=COSINES_AT_START), ["alpha"])
    assert summary["fitted"]["alpha"] > 1 and summary["withheld_error"] == pytest.approx(0.05, rel=0.15)


def test_a_stopped_fit_resumes_without_repeating_an_evaluation(monkeypatch):
    tables, calls, sums = changed(tracer_study(), observation__noise=0.01), [], rates.Residual._sums

    def counted(self, theta):
        calls.append(theta)
        found = sums(self, theta)
        if len(calls) == stop_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return found

    monkeypatch.setattr(rates.Residual, "_sums", counted)
    stop_at, journal = None, Path("f.h5.fit-checkpoint")
    whole, needed = fit(tables, BRAIN), len(calls)
    stop_at = needed + 2
    with pytest.raises(TerminatedError, match="resumes"):
        fit(tables, BRAIN, output="f.h5")
    saved = journal.read_text() + '\n["[0.1, 0.2'  # as a kill may leave it
    journal.write_text(saved)
    assert fit(tables, BRAIN, output="f.h5")["fitted"] == whole["fitted"]
    assert len(calls) == 2 * needed and not journal.exists()
    journal.write_text(saved)
    assert (
        fit(changed(tracer_study(seed=1), observation__noise=0.01), BRAIN, output="f.h5")["fitted"] != whole["fitted"]
    )
    assert (calls[2 * needed] == calls[0]).all()


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("kappa", {"equation__kappa": "1 + x"}, "equation.kappa: is a formula"),
        ("background", {"equation__reaction": 0}, "no effect while equation.reaction is 0"),
        ("inflow", {}, 'boundary.value: must be "images"'),
        ("transfer", {}, 'must be "exchange"'),
        ("transfer", {"boundary__kind": "exchange", "boundary__transfer": 0}, "must be above 0"),
        ("alpha", {"observation__target": "x", "equation__end_time": 3}, "noise: is required"),
        ("persistence", {"observation__frames": [0, 1], "observation__instants": [0, 1]}, "three scans or more"),
    ],
)
def test_what_cannot_be_fitted_is_refused(name, changes, message):
    tables = changed(on_interval(cosines), equation__initial=1, **changes)
    with pytest.raises(ptsolve.InputError, match=message):
        ptsolve.fit(tables, [name])
