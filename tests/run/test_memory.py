import pytest
from support.problems import example

import ptsolve
from ptsolve.run import memory
from ptsolve.spaces.model import discretise


def test_a_solve_that_cannot_fit_is_refused_with_the_figure():
    with pytest.raises(ptsolve.InputError, match=r"needs about [\d,]+ MB.*solver\.memory_limit_mb"):
        ptsolve.solve(example("cube", discretization__level=12))
    with pytest.raises(ptsolve.InputError, match="the limit is 50 MB"):
        ptsolve.solve(example("annulus", solver__memory_limit_mb=50))


def test_the_estimate_falls_with_the_ranks():
    problem = example("annulus", discretization__level=9)
    one, four = (memory.estimate(problem, discretise(problem), ranks) for ranks in (1, 4))
    assert 0.25 < four / one < 0.4


def test_cgroup_limits_of_both_versions(tmp_path):
    for name, text in {
        "job/memory.max": "1000\n",
        "job/step/memory.max": "max\n",
        "memory/old/memory.limit_in_bytes": "2000\n",
        "membership": "0::/job/step\n4:memory:/old\n3:cpu:/other\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.cgroup_limits(tmp_path / "membership", tmp_path) == [1000, 2000]
