"""The benchmarks' logic at small sizes. Nothing here looks at a time."""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ranks

pytestmark = pytest.mark.skipif(not Path(sys.prefix, "ptsolve-mpiexec").exists(), reason="needs launch/test")
ENVIRONMENT = {"PYTHONPATH": str(ranks.PROJECT), "PTSOLVE_VENV": sys.prefix}
SMALL = ["--set", "discretization.level=2"]


def benchmark(count, name, *arguments):
    command = [*ranks.mpiexec(count), sys.executable, "-m", f"benchmarks.{name}", *arguments]
    return ranks.wait(ranks.start(command, **ENVIRONMENT))


@pytest.mark.slow
def test_the_quick_tables_match_the_paper_and_resume():
    first = ranks.succeeded(benchmark(2, "tables", "--quick"))
    assert "0 of 48 cells" in first.stdout and "cells done" in first.stderr
    again = ranks.succeeded(benchmark(None, "tables", "--quick"))
    assert again.stdout == first.stdout and "cells done" not in again.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.slow
def test_a_condensed_iteration_reduces_one_space_vector_and_sends_nothing_else():
    program = """
        import json, pathlib
        from benchmarks.counts.runs import counted
        changes = {"solver.blocks": "diagonalization", "observation.target": 0, "solver.space_ranks": 1}
        cut_short = [changes | {"solver.max_iterations": n} for n in (1, 2)]
        runs = [counted(pathlib.Path("counts"), "annulus", each, 3, False) for each in cut_short]
        figures = ("bytes", "messages", "collectives")
        print(json.dumps([runs[1].busiest(name, "iteration") - runs[0].busiest(name, "iteration") for name in figures]))
    """
    sent, messages, collectives = json.loads(ranks.succeeded(ranks.python(None, program, **ENVIRONMENT)).stdout)
    assert messages == 0 and 0 <= sent - 8 * 64**2 < 100 and 1 < collectives < 6


def test_scaling_refuses_more_ranks_than_cores():
    done = benchmark(None, "scaling", "strong", "study", "--ranks", "1", "9999")
    assert done.returncode == 2 and "would not show scaling" in done.stderr


@pytest.mark.slow
def test_emitted_jobs_run_under_stand_ins_for_the_schedulers(tmp_path):
    Path("srun").write_text(f'#!/bin/sh\nshift\nexec {" ".join(ranks.mpiexec(1))} "$@"\n')
    Path("srun").chmod(0o755)
    Path("nodes").write_text("localhost\nlocalhost\n")
    site = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PBS_O_WORKDIR": ".", "PBS_NODEFILE": "nodes"}
    formula = ["--set", "equation.source=(x < 1) * t"]
    for scheduler, count in (("slurm", 1), ("pbs", 2)):
        ranks.succeeded(
            benchmark(None, "scaling", "weak", "my study", "--jobs", scheduler, "--ranks", count, *SMALL, *formula)
        )
        ranks.succeeded(ranks.wait(ranks.start(["bash", f"my study/weak-{count}.sh"], **ENVIRONMENT, **site)))
    assert "select=1:ncpus=2:" in Path("my study/weak-2.sh").read_text()
    ranks.succeeded(benchmark(None, "scaling", "report", "my study"))
    with open("my study/weak.csv") as table:
        assert [(row["ranks"], row["state_dofs"]) for row in csv.DictReader(table)] == [("1", "80"), ("2", "150")]
    assert Path("my study/weak.png").exists()


@pytest.mark.skipif(not ranks.SHARED.exists(), reason="needs the measurements")
def test_measured_recovery_runs_end_to_end():
    done = ranks.succeeded(benchmark(None, "frap", ranks.SHARED / "frap" / "CIBN-CRY2_231-Ch2.txt"))
    figures = {line[:15].strip(): float(line[15:]) for line in done.stdout.splitlines()}
    assert figures["noise"] < figures["ptsolve error"] < 2 * figures["linear error"]
