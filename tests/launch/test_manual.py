"""The pip steps of docs/installation.md, run as they are written there, beside Debian's petsc4py."""

import os
import re
from pathlib import Path

import pytest
from support import clones, ranks

import ptsolve

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
SECTION = (ranks.PROJECT / "docs/installation.md").read_text().partition("## With pip")[2]
ENVIRONMENT, NUMPY, WHEEL, GIT, SOLVE = re.findall(r"```sh\n(.*?)```", SECTION, re.DOTALL)
COMMIT = "git init -q && git add . && git -c user.name=tests -c user.email=tests@example.org commit -qm copy\n"
# The tests may run as root, and on a single core.
PERMISSIONS = ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe"]


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs commands in a clone, with the manual's environment in the test's folder instead of the home folder."""
    clones.debian_petsc()
    monkeypatch.chdir(clones.clone("clone"))
    site = {"PATH": os.defpath, **dict.fromkeys(PERMISSIONS, "1")}
    return lambda *steps: clones.run("bash", "-ec", "".join(steps).replace("~/", f"{tmp_path}/"), **site)


@pytest.mark.parametrize("install", [WHEEL, GIT], ids=["wheel", "git"])
def test_the_steps_end_in_a_solve(install, shell):
    ranks.succeeded(shell(COMMIT, ENVIRONMENT, NUMPY, install, "rm -r ptsolve\n", SOLVE))
    summary = ptsolve.load(Path("annulus.h5")).summary
    assert summary["converged"] and summary["ranks"] == 2


def test_leaving_out_the_numpy_step_gives_an_error_that_names_the_fix(shell):
    if clones.debian_petsc()[1] >= (2, 0):
        pytest.skip("the distribution's petsc4py is built for NumPy 2")
    done = shell(ENVIRONMENT, "pip install --quiet .\n", "ptsolve solve annulus")
    assert done.returncode == 1 and "Traceback" not in done.stderr and '"numpy<2"' in done.stderr.splitlines()[-1]
