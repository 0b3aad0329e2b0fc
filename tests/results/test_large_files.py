"""Files that are read as queries need them. Here every file counts as large."""

import copy
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.problems import DATA
from support.results import VARIANTS, WORLD, study

import ptsolve
from ptsolve.results import hdf5, on_disk
from ptsolve.results.pictures import draw

POINTS = WORLD[4:8, 4, 4]


@pytest.fixture(autouse=True)
def reads(monkeypatch):
    """The shapes of the datasets that rows are taken from, and the rows."""
    asked, read = set(), on_disk.OnDisk.__getitem__
    monkeypatch.setattr(hdf5, "WHOLE_BYTES", 0)
    monkeypatch.setattr(on_disk.OnDisk, "__getitem__", lambda self, k: asked.add((self.shape[0], k)) or read(self, k))
    return asked


@pytest.fixture
def solution():
    return ptsolve.solve(study(), output="out.h5")


def test_only_the_rows_of_a_query_and_the_scan_that_is_drawn_are_read(solution, reads):
    result = ptsolve.load("out.h5")
    assert not reads
    result.state(0.7, POINTS), result.control(0.7, POINTS)
    assert reads == {(8, 4), (8, 5), (8, 6)}
    draw(result, Path("out.png"), None, [0.4, 0.7], None, None)
    assert {k for rows, k in reads if rows == 3} == {1} and (8, 0) not in reads


@pytest.mark.parametrize("variant", ["callables", "exchange"])
def test_stored_forcing_is_read_by_rows(variant):
    solution = ptsolve.solve(study(**VARIANTS[variant]()), output="out.h5")
    np.testing.assert_allclose(ptsolve.load("out.h5").control(0.7, POINTS), solution.control(0.7, POINTS), atol=1e-10)


@pytest.mark.parametrize("name", ["formulas", "images"])
def test_released_files_open(name):
    result = ptsolve.load(DATA / f"result-v1-{name}.h5")
    for t, *point, state, control in np.loadtxt(DATA / f"result-v1-{name}.txt"):
        assert (result.state(t, [point])[0], result.control(t, [point])[0]) == pytest.approx((state, control), rel=1e-9)


@pytest.mark.parametrize("fate", ["deleted", "moved", "solved again"])
def test_a_result_outlasts_the_name_of_its_file(fate, solution):
    result = copy.deepcopy(ptsolve.load("out.h5"))
    if fate == "solved again":
        ptsolve.solve(study(objective__alpha=10), output="out.h5")
    else:
        os.remove("out.h5") if fate == "deleted" else os.rename("out.h5", "other.h5")
    np.testing.assert_allclose(result.state(0.7, POINTS), solution.state(0.7, POINTS), atol=1e-13)


@pytest.mark.parametrize("is_large", [True, False])
@pytest.mark.parametrize("fate", ["copied over", "cut short"])
def test_a_file_that_changes_in_place_never_gives_wrong_values(fate, is_large, solution, monkeypatch):
    monkeypatch.setattr(hdf5, "WHOLE_BYTES", 0 if is_large else 2**25)
    result = ptsolve.load("out.h5")
    ptsolve.solve(study(objective__alpha=10), output="other.h5")
    shutil.copyfile("other.h5", "out.h5") if fate == "copied over" else os.truncate("out.h5", 3000)
    if is_large:
        with pytest.raises(ptsolve.InputError, match=r"out\.h5 has been written to"):
            result.state(0.7, POINTS)
    else:
        np.testing.assert_allclose(result.state(0.7, POINTS), solution.state(0.7, POINTS), atol=1e-13)


def test_damage_is_noticed_by_the_query_that_meets_it(solution):
    with h5py.File("out.h5") as file:
        offset = file["state/coefficients"].id.get_chunk_info(0).byte_offset
    content = bytearray(Path("out.h5").read_bytes())
    content[offset + 100] ^= 1
    Path("out.h5").write_bytes(content)
    result = ptsolve.load("out.h5")
    with pytest.raises(ptsolve.InputError, match=r"out\.h5 is damaged"):
        result.state(0.0, POINTS)


def test_the_file_is_closed_with_its_result(solution):
    before = len(os.listdir("/dev/fd"))
    for _ in range(20):
        ptsolve.load("out.h5").state(0.5, POINTS)
    assert len(os.listdir("/dev/fd")) <= before
