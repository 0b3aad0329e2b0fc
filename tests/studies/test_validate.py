"""`validate` against solves from which the data were taken out by hand."""

import numpy as np
import pytest
from support import ranks
from support.problems import changed, rms
from support.studies import (
    INFLOW,
    KAPPA,
    REACTION,
    READINGS,
    VISITS,
    cosines,
    logged,
    on_interval,
    tracer_study,
    write_problem,
)

import ptsolve


@pytest.mark.parametrize("space_ranks", [1, 2])
def test_a_withheld_scan_is_missing_from_the_boundary_and_its_bumps_too(space_ranks):
    tables = changed(tracer_study(), equation__kappa=KAPPA, equation__reaction=REACTION, boundary__inflow=INFLOW)
    images, inside = tables["observation"]["images"], tables["geometry"]["mask"] > 0
    report = ranks.summary(2, "validate", write_problem(tables), "--set", f"solver.space_ranks={space_ranks}")
    assert [row["time"] for row in report["withheld"]] == VISITS[1:-1].tolist()
    for k, row in enumerate(report["withheld"], 1):
        rest = {"observation__images": np.delete(images, k, 0), "observation__instants": np.delete(VISITS, k)}
        solution = ptsolve.solve(changed(tables, boundary__inflow=[*INFLOW[: k - 1], 0, *INFLOW[k + 1 :]], **rest))
        state = solution.state(VISITS[k], np.argwhere(inside) + 0.5)
        linear = [np.interp(VISITS[k], np.delete(VISITS, k), np.delete(own, k)) for own in images[:, inside].T]
        assert row["error"] == pytest.approx(rms(state - images[k][inside]), rel=1e-4)
        assert row["linear_error"] == pytest.approx(rms(linear - images[k][inside]), rel=1e-6)
    assert report["error"] == pytest.approx(rms([row["error"] for row in report["withheld"]]))


def test_on_splines_with_missing_voxels_and_scans_out_of_order():
    times = np.array([2, 0, 3, 0.5, 1])
    tables = changed(on_interval(cosines, times=times), equation__kappa=0.02, equation__reaction=0.3)
    images = tables["observation"]["images"]
    images[4, :10], images[0, 30:], images[2, 20:25] = np.nan, np.nan, np.nan
    withheld, order = ptsolve.validate(tables)["withheld"], np.argsort(times)
    assert [row["time"] for row in withheld] == [0.5, 1, 2]
    for k, row in zip(order[1:-1], withheld, strict=True):
        others = [[j for j in order if j != k and not np.isnan(own[j])] for own in images.T]
        linear = [np.interp(times[k], times[js], own[js]) for js, own in zip(others, images.T, strict=True)]
        assert row["linear_error"] == pytest.approx(np.nanmean((linear - images[k]) ** 2) ** 0.5, rel=1e-6)
        assert row["error"] < row["linear_error"] / 50


def test_each_sensor_in_turn():
    withheld = ptsolve.validate(logged("box"))["withheld"]
    assert [row["sensor"] for row in withheld] == ["a", "b", "c"] and max(row["error"] for row in withheld) < 1e-3
    expected = [rms(READINGS @ weights) for weights in ([-1, 1, 0], [5 / 8, -1, 3 / 8], [0, 1, -1])]
    assert [row["linear_error"] for row in withheld] == pytest.approx(expected)
    assert ptsolve.validate(logged("box", [0, 1, 0]))["withheld"][1]["error"] == pytest.approx(1, abs=1e-3)


def test_sensors_on_ranks_that_divide_space():
    problem = write_problem(changed(logged("mask"), discretization__time_elements=2, solver__blocks="polynomial"))
    lines = ranks.succeeded(ranks.ptsolve(2, "validate", problem, "--set", "solver.space_ranks=2")).stdout.splitlines()
    assert lines[0].split() == ["sensor", "error", "linear_error"] and lines[-1].split()[0] == "all"
    alone = [row["error"] for row in ptsolve.validate(problem)["withheld"]]
    assert [float(line.split()[1]) for line in lines[1:-1]] == pytest.approx(alone, rel=1e-4)


def test_too_little_to_withhold_and_a_solve_that_does_not_converge():
    with pytest.raises(ptsolve.InputError, match="three scans or more"):
        ptsolve.validate(on_interval(cosines, times=(0, 1)))
    with pytest.raises(ptsolve.InputError, match="not a formula"):
        ptsolve.validate("instants")
    with pytest.raises(ptsolve.NotConvergedError, match="without the scan at t = 2"):
        ptsolve.validate(changed(tracer_study(), solver__max_iterations=1))
