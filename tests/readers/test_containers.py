"""HDF5 files that refer to others, and MATLAB's variables."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
from support.image_files import SCANS, hdf5, matlab5, problem

from ptsolve import InputError


def virtual(name, sources, shape=SCANS.shape):
    layout = h5py.VirtualLayout(shape, "f4")
    for k, source in enumerate(sources):
        layout[k] = source
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("scan", layout)
    return name


def in_parts(count=3):
    Path("study").mkdir()
    for k in range(count):
        hdf5(f"study/part{k}.h5", SCANS[k])
    return virtual("study/all.h5", [h5py.VirtualSource(f"part{k}.h5", "scan", SCANS.shape[1:]) for k in range(count)])


def test_a_virtual_dataset_is_the_same_problem_as_its_values():
    read = problem(in_parts())
    assert read.fingerprint() == problem(SCANS).fingerprint()
    assert len(read.input_files()) == 4


def test_virtual_datasets_may_select_and_nest():
    inner = h5py.VirtualSource(in_parts(), "scan", SCANS.shape)
    np.testing.assert_array_equal(
        problem(virtual("outer.h5", [inner[2], inner[1], inner[0]])).images.values, SCANS[::-1]
    )


def test_what_no_source_covers_is_unobserved():
    assert np.isnan(problem(in_parts(2)).images.values).all(axis=(1, 2)).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda name: Path(name).unlink(), "part1.h5 does not exist"),
        (lambda name: Path(name).write_text("lost"), "part1.h5 is damaged"),
        (lambda name: h5py.File(name, "w").close(), "part1.h5 has no dataset scan"),
        (lambda name: hdf5(name, SCANS[1, :4]), "does not fit its place"),
        (lambda name: virtual(name, [h5py.VirtualSource("all.h5", "scan", SCANS.shape)[0, 0]], (6, 5)), "loop"),
    ],
)
def test_a_bad_source_is_named(spoil, message):
    name = in_parts()
    spoil("study/part1.h5")
    with pytest.raises(InputError, match=message):
        problem(name)


def test_external_links_are_followed():
    hdf5("data.h5")
    with h5py.File("a.h5", "w") as file:
        file["scan"], file["loop"] = h5py.ExternalLink("data.h5", "/scan"), h5py.SoftLink("/loop")
    np.testing.assert_array_equal(problem("a.h5:/scan").images.values, SCANS)
    with pytest.raises(InputError, match="loop"):
        problem("a.h5:/loop")
    Path("data.h5").unlink()
    with pytest.raises(InputError, match=r"data\.h5 does not exist"):
        problem("a.h5:/scan")


def test_values_in_a_plain_file_are_found_beside_the_dataset():
    Path("study").mkdir()
    hdf5("study/a.h5", external=[("a.raw", 8, h5py.h5f.UNLIMITED)])
    raw = Path("a.raw").rename("study/a.raw")
    np.testing.assert_array_equal(problem("study/a.h5").images.values, SCANS)
    raw.write_bytes(raw.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"a\.raw is cut short"):
        problem("study/a.h5")


def test_a_matlab_variable_is_found_or_asked_for():
    np.testing.assert_array_equal(problem(matlab5("a.mat", others={"dt": 0.4, "note": "x"})).images.values, SCANS)
    with pytest.raises(InputError, match=r"as in a\.mat:/NAME; it has c \(uint8\), mask"):
        problem(matlab5("a.mat", others={"mask": SCANS[0] > 99}))
    masked = problem("a.mat:c", observation__mask="a.mat:/mask")
    assert (np.isnan(masked.images.values) == (SCANS[0] <= 99)).all()


def test_a_matlab_array_has_its_instants_last_unless_only_the_first_axis_fits():
    assert "instants along the last axis" in problem(matlab5("a.mat")).account[0]
    read = problem(matlab5("a.mat", SCANS))
    assert "instants along the first axis" in read.account[0] and (read.images.values == SCANS).all()
    with pytest.raises(InputError, match="a MATLAB array has its instants last"):
        problem("a.mat", observation__instants=[1, 2])


@pytest.mark.parametrize(
    ("values", "message"),
    [(SCANS * 1j, "complex"), ({"a": 1}, "class struct"), (scipy.sparse.eye(3).tocsc(), "class sparse")],
)
def test_a_matlab_variable_that_is_no_image_is_named(values, message):
    with pytest.raises(InputError, match=message):
        problem(matlab5("a.mat", values) + ":/c")
