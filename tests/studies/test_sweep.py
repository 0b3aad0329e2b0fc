import csv
from pathlib import Path
from unittest import mock

import pytest
from support import ranks
from support.faults import sabotaged
from support.problems import example

import ptsolve
from ptsolve.run.launch import job_on

SWEEP = ["sweep", "region", "--set", "discretization.level=3"]


@pytest.mark.slow
def test_a_stopped_sweep_resumes_and_agrees_with_single_solves():
    arguments = [*SWEEP, "--over", "objective.alpha=1,1e-2,1e-4", "-o", "study"]
    assert sabotaged(2, "ptsolve.run.solve:optimise", "calls == 3", "os.kill(os.getpid(), 9)", *arguments).returncode
    runs = ranks.summary(2, *arguments)["runs"]
    assert [run["reused"] for run in runs] == [True, True, False]
    alone = ptsolve.solve(example("region", discretization__level=3, objective__alpha=1e-4))
    assert runs[2]["objective"] == pytest.approx(alone.summary["objective"], rel=1e-8)
    with open("study/table.csv") as table:
        rows = list(csv.DictReader(table))
    assert [float(row["misfit"]) for row in rows] == sorted((run["misfit"] for run in runs), reverse=True)
    assert ptsolve.load(Path("study", rows[0]["file"])).problem["objective"]["alpha"] == 1
    assert Path("study/l-curve.png").read_bytes().startswith(b"\x89PNG")
    assert not any(run["reused"] for run in ranks.summary(2, *arguments, "--set", "equation.kappa=1")["runs"])


def test_formulas_keep_their_commas_and_stay_text():
    done = ranks.ptsolve(None, *SWEEP, "--over", "equation.source=-x,max(x,y)", "-o", "t.csv")
    with open("t.csv") as table:
        assert [row["equation.source"] for row in csv.DictReader(table)] == ["'-x", "max(x,y)"], done.stderr


def test_a_bad_value_stops_the_sweep_before_any_solve():
    done = ranks.ptsolve(None, *SWEEP, "--over", "objective.alpha=1,-1")
    assert done.returncode == 2 and "objective.alpha" in done.stderr and not list(Path().iterdir())


@pytest.mark.parametrize(
    "change",
    [
        {"objective.alpha": 1.0},
        {"equation.kappa": 1.0},
        {"equation.reaction": 1.0},
        {"equation.initial": "x*y"},
        {"equation.source": "t"},
        {"equation.end_time": 2.0},
        {"boundary.value": "t"},
        {"boundary.kind": "neumann"},
        {"observation.region": "x < y"},
        {"discretization.degree": 3},
        {"discretization.control_space": "smooth"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_workspace_reuses_only_what_has_not_changed(change):
    first = example("annulus", discretization__level=3)
    with job_on(None, False) as job:
        from ptsolve.run.solve import solve

        solve(first, job)
        reused = solve(first.replace(change), job)
    fresh = ptsolve.solve(first.replace(change))
    assert reused.state(0.5, [[1, 1]]) == pytest.approx(fresh.state(0.5, [[1, 1]]), rel=1e-12)


@pytest.mark.parametrize(("key", "builds"), [("objective.alpha", 3), ("geometry.size", 5)])
def test_only_a_problem_with_data_of_its_own_is_built_again_for_its_run(key, builds):
    values = [1.0, 2.0, 3.0] if key == "objective.alpha" else [[1.0], [2.0], [3.0]]
    counting = mock.patch.object(ptsolve.Problem, "_build", autospec=True, side_effect=ptsolve.Problem._build)
    with job_on(None, False) as job, counting as build:
        from ptsolve.studies.sweep import Sweep

        runs = Sweep("instants", {"discretization.level": 3}, {key: values}, Path("study"), job).run()
    assert build.call_count == builds and len({run["objective"] for run in runs}) == 3
