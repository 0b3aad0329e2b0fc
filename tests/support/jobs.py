"""A solve to interrupt, and what must hold when it is resumed."""

from pathlib import Path

import pytest

import ptsolve

# Tens of iterations, with a checkpoint after each.
SETTINGS = {
    "discretization.level": 5,
    "observation.target": "t*x",
    "solver.formulation": "3x3",
    "solver.rtol": 1e-10,
    "solver.checkpoint_seconds": 0,
}
LONG = ["solve", "annulus", *(w for key, value in SETTINGS.items() for w in ("--set", f"{key}={value}")), "-o", "a.h5"]
CHECKPOINT = Path("a.h5.checkpoint")


def saved_iterations():
    assert not Path("a.h5").exists()
    summary = ptsolve.load(CHECKPOINT).summary
    assert not summary["converged"]
    return summary["iterations"]


def check_resumed(log, iterations):
    assert f"resuming from {CHECKPOINT} after iteration {iterations}\n" in log and not CHECKPOINT.exists()
    expected = ptsolve.solve(ptsolve.Problem.read("annulus", SETTINGS)).summary["objective"]
    assert ptsolve.load("a.h5").summary["objective"] == pytest.approx(expected, rel=1e-8)
