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
