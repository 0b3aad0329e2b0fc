"""Sizes past 32-bit indices and HDF5's largest chunk."""

from math import prod

import h5py
import numpy as np
import pytest
from support import ranks
from support.problems import example, tables

import ptsolve
from ptsolve import indices
from ptsolve.results.chunks import chunk_shape
from ptsolve.run.limits import check_limits
from ptsolve.spaces.model import discretise

AMPLE = ["--set", "solver.memory_limit_mb=1e12"]
CUBE = {"discretization__elements": [88] * 3, "discretization__time_elements": 2, "discretization__form": "strong"}


@pytest.fixture
def narrow(monkeypatch):
    monkeypatch.setattr(indices, "has_wide_indices", lambda: False)


def check(name, **changes):
    problem = example(name, **changes)
    check_limits(problem, discretise(problem))


@pytest.mark.parametrize("command", ["check", "solve"])
def test_commands_refuse_too_many_unknowns_up_front(command):
    if indices.has_wide_indices():
        pytest.skip("this PETSc has 64-bit indices")
    done = ranks.ptsolve(None, command, "annulus", "--set", "discretization.level=11", *AMPLE)
    assert done.returncode == 2
    assert "32-bit indices" in done.stderr and "at most 510 steps in time" in done.stderr


def test_the_remedies_are_enough(narrow):
    check("annulus", discretization__elements=[2048, 2048], discretization__time_elements=510, solver__blocks="auto")
    with pytest.raises(ptsolve.InputError, match="unknowns"):
        check("annulus", discretization__elements=[2048, 2048], discretization__time_elements=511)
    with pytest.raises(ptsolve.InputError, match='formulation = "condensed"'):
        check("annulus", discretization__level=9, solver__formulation="3x3")
    check("annulus", discretization__level=9, solver__formulation="condensed")


@pytest.mark.parametrize("blocks", ["cholesky", "shared-cholesky"])
def test_a_factor_past_the_indices_is_refused(blocks, narrow):
    with pytest.raises(ptsolve.InputError, match=r'solver\.blocks: .* Use solver\.blocks = "auto"'):
        check("cube", **CUBE, solver__blocks=blocks)
    check("cube", **CUBE, solver__blocks="auto")
    check("cube", **CUBE | {"discretization__elements": [80] * 3}, solver__blocks=blocks)


def test_wide_indices_lift_the_limits(monkeypatch):
    monkeypatch.setattr(indices, "has_wide_indices", lambda: True)
    assert indices.can_index(2**40)
    check("cube", **CUBE | {"discretization__time_elements": 4096}, solver__blocks="cholesky")


def test_the_width_is_found_without_starting_petsc_or_mpi():
    program = """
        import sys
        from ptsolve import indices
        answer = indices.has_wide_indices()
        assert not {"petsc4py", "mpi4py"} & set(sys.modules)
        exec(indices.ASK)
        from petsc4py import PETSc
        print(8 if answer else 4)
    """
    asked, answered = ranks.succeeded(ranks.python(None, program)).stdout.split()
    assert asked == answered


def test_auto_passes_over_a_factor_that_cannot_be_indexed(narrow, monkeypatch):
    given = tables(geometry__kind="quarter-annulus", observation__target="x", solver__estimate_condition=True)
    assert ptsolve.solve(given).summary["blocks"] == "cholesky"
    monkeypatch.setattr(indices, "LARGEST_32_BIT", 100)
    assert ptsolve.solve(given).summary["blocks"] == "diagonalization"


@pytest.mark.parametrize("shape", [(3, 1026, 1026, 1026), (5, 2**30), (2, 3, 2**15, 2**15)])
def test_hdf5_takes_the_chunks_of_huge_rows(shape, tmp_path):
    chunks = chunk_shape(shape)
    assert 2**20 < 8 * prod(chunks) <= 2**27
    with h5py.File(tmp_path / "huge.h5", "w", libver=("v110", "v110")) as file:
        assert file.create_dataset("rows", shape, float, chunks=chunks, fletcher32=True).chunks == chunks


def test_a_result_with_chunks_smaller_than_a_row_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr("ptsolve.results.chunks.LARGEST_CHUNK_BYTES", 100)
    solved, points = ptsolve.solve(tables(observation__target="x"), output=tmp_path / "a.h5"), [[0.3, 0.6], [0.9, 0.2]]
    with h5py.File(tmp_path / "a.h5") as file:
        assert prod(file["state/coefficients"].chunks) < prod(file["state/coefficients"].shape[1:])
    np.testing.assert_allclose(ptsolve.load(tmp_path / "a.h5").state(0.5, points), solved.state(0.5, points))
