"""Sensors from the table to `check`, the result file and the picture."""

import json
import warnings
from xml.etree import ElementTree

import h5py
import matplotlib
import numpy as np
import pytest
from support import ranks
from support.loggers import logged, ragged
from support.problems import DATA, tables

import ptsolve
from ptsolve.results.pictures import draw
from ptsolve.run.check import notes
from ptsolve.spaces.model import discretise

NAMES = ["$\\frac{a$ & <b>", "Fühler 2", "_third"]
POINTS = [[0.2, 0.3], [0.5, 0.5], [0.9, 0.1]]
TIMES = np.linspace(0, 1, 41)


def values():
    table = np.sin(3 * TIMES[:, None] + np.arange(3))
    table[10:20, 1] = table[5, 2] = np.nan
    return table


def given(folder, **changes):
    observation = logged(folder / "log.csv", TIMES, values(), POINTS, NAMES)
    return tables(**{f"observation__{key}": value for key, value in observation.items()} | changes)


def texts(result, path, kind=None):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(result, path, kind, None, None, None)
    return [element.text for element in ElementTree.parse(path).findall(".//{*}text")]


def test_the_file_holds_the_readings(tmp_path):
    solved = ptsolve.solve(given(tmp_path), output=tmp_path / "a.h5")
    (tmp_path / "log.csv").unlink()
    result = ptsolve.load(tmp_path / "a.h5")
    assert list(result.readings.names) == NAMES
    np.testing.assert_array_equal(result.readings.points, POINTS)
    np.testing.assert_allclose(result.readings.times, TIMES)
    np.testing.assert_allclose(result.readings.values, values())
    np.testing.assert_allclose(result.at_sensors(), [solved.state(t, POINTS) for t in TIMES], atol=1e-13)
    assert np.nansum((result.at_sensors() - values()) ** 2) ** 0.5 == pytest.approx(result.summary["misfit"])
    assert np.isnan(result.at_sensors([-0.1, 1.1, np.nan])).all()
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["format_version"] == 2


def test_the_picture_names_each_sensor_as_it_was_written(tmp_path):
    result = ptsolve.solve(given(tmp_path, observation__noise=0.1))
    shown = texts(result, tmp_path / "a.svg")
    assert {f"{name} at ({x:g}, {y:g})" for name, (x, y) in zip(NAMES, POINTS, strict=True)} < set(shown)
    assert {"reading", "reconstruction", "gap", "± noise"} < set(shown)
    assert "control" in texts(result, tmp_path / "a.svg", "snapshots")


def test_the_picture_of_many_sensors_says_which_it_shows(tmp_path, monkeypatch):
    monkeypatch.setattr("ptsolve.results.pictures.sensors.MOST", 10)
    points = np.random.default_rng(0).uniform(0, 1, (12, 2))
    result = ptsolve.solve(tables() | {"observation": ragged(tmp_path / "log.csv", points, 30)})
    shown = texts(result, tmp_path / "a.svg")
    assert "the 10 of 12 sensors that fit worst" in shown
    best = np.nanmean((result.at_sensors() - result.readings.values) ** 2, axis=0).argsort()[:2]
    assert {text.split()[0] for text in shown if " at (" in text} == {f"s{k}" for k in range(12) if k not in best}


def test_a_result_without_sensors_says_so(tmp_path):
    result = ptsolve.load(DATA / "result-v1-formulas.h5")
    assert result.readings is None
    with pytest.raises(ptsolve.InputError, match="no sensors"):
        draw(result, tmp_path / "a.png", "sensors", None, None, None)


def test_check_says_what_it_understood_of_the_written_example(tmp_path):
    ranks.succeeded(ranks.ptsolve(None, "example", "rod", "--write", tmp_path))
    lines = json.loads(ranks.succeeded(ranks.ptsolve(None, "check", tmp_path / "rod.toml", "--json")).stdout)
    assert {
        "times: from column 'time (s)' of rod.csv, in s",
        "  column 'T2': 493 readings, 108 missing",
        "sensors: 2,170 readings from t = 0 to 1800",
        "  T2 at x = 7: 493 readings; 1 gap, from t = 699 to 1002.4",
    } < set(lines["understood"])
    assert ptsolve.Problem.read(tmp_path / "rod.toml").fingerprint() == ptsolve.Problem.read("rod").fingerprint()


def test_check_refuses_a_sensor_outside_the_domain():
    done = ranks.ptsolve(None, "check", "rod", "--set", "observation.points={ T1 = [3.0], T2 = [31.0] }")
    assert done.returncode == 2
    assert "T2 at [31.0] lies outside the domain" in done.stderr


def test_a_sensor_that_is_silent_all_along_is_warned_of_and_harmless(tmp_path):
    table = np.where(TIMES[:, None] < [0, 0.7], np.nan, values()[:, [0, 0]])
    observation = logged(tmp_path / "log.csv", TIMES, table, POINTS[:2], ["early", "late"])
    both = ptsolve.Problem(tables(equation__end_time=0.5, solver__rtol=1e-10) | {"observation": observation})
    assert any("no reading of" in warning and "late" in warning for warning in both.warnings)
    with warnings.catch_warnings(action="ignore"):
        result, alone = map(ptsolve.solve, (both, both.replace({"observation.points": {"early": POINTS[0]}})))
    np.testing.assert_allclose(result.state(0.4, POINTS), alone.state(0.4, POINTS), atol=1e-8)
    assert "late at (0.5, 0.5)" in texts(result, tmp_path / "a.svg")


def test_a_long_gap_in_a_measured_end_is_warned_of(tmp_path):
    def warned(name):
        ends = {"boundary__value": {"table": str(tmp_path / "log.csv"), "column": name}}
        return [text for text in ptsolve.Problem(given(tmp_path, **ends)).warnings if "straight line" in text]

    assert "1 gap, from t = 0.225 to 0.5" in warned(NAMES[1])[0]
    assert not warned(NAMES[2])


@pytest.mark.parametrize("changes", [{}, {"discretization__form": "strong"}, {"equation__kappa": "1 + x"}])
def test_a_sensor_on_a_dirichlet_side_is_warned_of(changes, tmp_path):
    points = dict(zip(NAMES, [[0.0, 0.3], [0.001, 0.5], [0.4, 1.0]], strict=True))
    problem = ptsolve.Problem(given(tmp_path, observation__points=points, boundary__left__kind="neumann", **changes))
    assert "the sensors ['_third'] lie where Dirichlet" in " ".join(notes(problem, discretise(problem), 1))
