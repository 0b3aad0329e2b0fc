import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from support import ranks
from support.faults import SMALL

import ptsolve
from ptsolve import examples

SUMMARY = "converged iterations residual objective misfit control_norm state_dofs control_dofs ranks formulation"
WITHOUT = """
    import sys
    sys.modules.update(dict.fromkeys(sys.argv[1].split()))
    from ptsolve.cli.main import main
    sys.exit(main(sys.argv[2:]))
"""


def test_json_is_one_object_even_with_petsc_monitors():
    done = ranks.succeeded(ranks.ptsolve(2, *SMALL, "--json", "--", "-outer_ksp_monitor", "-block_ksp_view"))
    summary = json.loads(done.stdout)
    assert {*SUMMARY.split(), "blocks", "seconds", "peak_memory_mb"} <= summary.keys()
    assert summary["objective"] == pytest.approx((summary["misfit"] ** 2 + 1e-3 * summary["control_norm"] ** 2) / 2)
    assert summary["seconds"]["total"] > summary["seconds"]["iteration"] > 0
    assert "KSP Residual norm" in done.stderr and "type: cholesky" in done.stderr and "\r" not in done.stderr
    assert ptsolve.load("out.h5").summary["objective"] == summary["objective"]


def test_petsc_options_reach_both_solvers():
    def iterations(*options, **environment):
        done = ranks.ptsolve(None, *SMALL, "--json", "--", *options, **environment)
        return json.loads(done.stdout)["iterations"], done.returncode

    assert iterations("-ksp_max_it", "1") == iterations(PETSC_OPTIONS="-outer_ksp_max_it 1") == (1, 3)
    assert iterations("-block_pc_type", "jacobi")[0] > 2 * iterations()[0]


@pytest.mark.parametrize("name", examples.names())
def test_each_example_prints_a_file_that_solves(name):
    Path("mine.toml").write_text(ranks.succeeded(ranks.ptsolve(None, "example", name)).stdout)
    summary = ptsolve.solve("mine.toml").summary
    assert summary["converged"] and not summary["warnings"]


def test_bad_input_gives_one_message_with_everything():
    done = ranks.ptsolve(3, "solve", "annulus", "--set", "equation.kapa=1", "--set", "solver.rtol=x", "-o", "no/a.h5")
    assert done.returncode == 2 and not done.stdout and done.stderr.count("ptsolve: error") == 1
    assert all(word in done.stderr for word in ("equation.kapa", "solver.rtol", "does not exist"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve"],
        ["solve", "anulus"],
        ["solve", "annulus", "--set", "alpha"],
        [*SMALL, "--", "--json"],
        [*SMALL, "--", "-ksp_type", "nope"],
        [*SMALL, "--", "-block_pc_type", "nope"],
    ],
)
def test_usage_errors_are_said_once(arguments):
    done = ranks.ptsolve(2, *arguments)
    assert done.returncode == 2 and done.stderr.count("ptsolve: error") == 1


def test_an_input_is_never_overwritten():
    Path("p.toml").write_text(examples.text("region"))
    done = ranks.ptsolve(None, "solve", "p.toml", "-o", "p.toml")
    assert done.returncode == 2 and Path("p.toml").read_text() == examples.text("region")


def test_other_programs_files_are_never_overwritten():
    with h5py.File("data.h5", "w") as file:
        file["precious"] = 1
    Path("scan.nii").write_text("precious")
    assert ranks.ptsolve(None, *SMALL, "-o", "data.h5").returncode == 2
    done = ranks.ptsolve(None, "export", ranks.PROJECT / "tests/data/result-v1-images.h5", "-o", "scan.nii")
    assert done.returncode == 2 and Path("scan.nii").read_text() == "precious"


def test_check_needs_no_mpi_and_refuses_what_will_not_fit():
    done = ranks.succeeded(ranks.python(None, WITHOUT, "mpi4py petsc4py", "check", "annulus", "--ranks", "4", "--json"))
    assert json.loads(done.stdout)["state_dofs"] == 65 * 64**2
    done = ranks.ptsolve(None, "check", "cube", "--set", "discretization.level=12")
    assert done.returncode == 2 and "memory_limit_mb" in done.stderr


@pytest.mark.parametrize(
    ("missing", "arguments", "advice"),
    [
        ("petsc4py", ["solve", "annulus"], "launch/ptsolve sets everything up"),
        ("nibabel", ["example", "tracer", "--write", "study"], "pip install nibabel"),
        (
            "matplotlib",
            ["plot", ranks.PROJECT / "tests/data/result-v1-images.h5", "-o", "a.png"],
            "pip install matplotlib",
        ),
    ],
)
def test_a_missing_library_says_how_to_get_it(missing, arguments, advice):
    done = ranks.python(None, WITHOUT, missing, *arguments)
    assert done.returncode == 1 and advice in done.stderr and "Traceback" not in done.stderr


def test_version_names_the_libraries():
    lines = ranks.succeeded(ranks.ptsolve(None, "--version")).stdout.splitlines()
    assert lines[0] == f"ptsolve {ptsolve.__version__}"
    assert {"MPI", "PETSc", "BLAS"} <= {line.split()[0] for line in lines}


def test_a_terminal_gets_a_live_bar():
    leader, follower = pty.openpty()
    command = [sys.executable, "-m", "ptsolve", *SMALL]
    subprocess.run(command, stderr=follower, stdout=subprocess.DEVNULL, env=ranks.ENVIRONMENT, timeout=60, check=True)
    assert b"\r  iteration       [####" in os.read(leader, 2**16)
