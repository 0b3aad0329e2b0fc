import os

from ptsolve import threads

threads.limit_before_import()

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402
from support import grids, ranks  # noqa: E402
from support.nodes import running as running_nodes  # noqa: E402

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Each worker and its ranks keep to cores of their own: a rank that yields to another worker waits for long."""
    workers, worker = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)), os.environ.get("PYTEST_XDIST_WORKER", "gw0")
    if 1 < workers <= len(CORES):
        counts_cores = item.path.parent.name in ("cluster", "launch")
        os.sched_setaffinity(0, CORES if counts_cores else CORES[int(worker[2:]) % workers :: workers])


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def mask_problem(tmp_path_factory):
    """The path of the problem in support/grids.py."""
    return grids.write_problem(tmp_path_factory.mktemp("mask"))


@pytest.fixture
def nodes():
    """Three TCP nodes, as in support/nodes.py. Tests that use them are slow, and skip without root."""
    if not ranks.LAUNCHED:
        pytest.skip("needs launch/test")
    with running_nodes() as started:
        yield started
