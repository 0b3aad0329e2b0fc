"""Exports, read back with the programs that they are for, and pictures."""

import csv
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image
from support.problems import DATA, example, tables
from support.results import cell_sizes, read_pvd, read_vtkhdf
from support.scans import OBLIQUE, save_nifti
from vtkmodules.util.numpy_support import vtk_to_numpy

import ptsolve
from ptsolve.results.exports import export
from ptsolve.results.pictures import draw
from ptsolve.splines.mesh import Mesh

PROBLEMS = {
    1: lambda: example("instants", discretization__level=4),
    2: lambda: example("boundary", discretization__level=3),
    3: lambda: ptsolve.Problem(tables(observation__target="t*x") | {"geometry": {"path": str(DATA / "wedge.txt")}}),
}
MARKER = (9, 4, 6)


@pytest.fixture(scope="module")
def results():
    return {d: ptsolve.solve(problem()) for d, problem in PROBLEMS.items()}


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(("name", "read"), [("série 1.vtkhdf", read_vtkhdf), ("a & b.pvd", read_pvd)])
def test_vtk_reads_the_series_after_it_has_moved(d, name, read, results):
    Path("here").mkdir()
    export(results[d], Path("here", name), [0.1, 0.6, 1.0], "state", None)
    grid = read(Path(shutil.move("here", "there"), name), 0.6)
    points = vtk_to_numpy(grid.GetPoints().GetData())[:, :d]
    np.testing.assert_allclose(
        vtk_to_numpy(grid.GetPointData().GetArray("state")), results[d].state(0.6, points), atol=1e-6
    )
    assert np.abs(vtk_to_numpy(grid.GetPointData().GetArray("control"))).max() > 0
    sizes = cell_sizes(grid, d)
    volume = Mesh(PROBLEMS[d]().domain, 8, 2).volume().weights.sum()
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(volume, rel=2e-3)


@pytest.fixture
def marked():
    frames = np.zeros((20, 12, 10, 2))
    frames[MARKER] = 1
    problem = {
        "equation": {"kappa": 1e-3, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": save_nifti("scan.nii", frames), "instants": [0, 1]},
        "objective": {"alpha": 1e-3},
        "discretization": {"time_elements": 4},
    }
    ptsolve.solve(problem, output="out.h5")
    return ptsolve.load("out.h5")


def test_a_marker_keeps_its_world_position(marked):
    world = nibabel.affines.apply_affine(OBLIQUE, MARKER)
    voxels = nibabel.affines.apply_affine(OBLIQUE, np.indices((20, 12, 10)).reshape(3, -1).T)
    values = marked.state(1.0, voxels)
    np.testing.assert_allclose(voxels[values.argmax()], world)
    np.testing.assert_allclose(values @ voxels / values.sum(), world, atol=1e-3)

    export(marked, Path("out.nii.gz"), [0.5, 1.0], "state", None)
    image = nibabel.load("out.nii.gz")
    assert image.get_data_dtype() == np.float32
    for affine in (image.get_sform(), image.get_qform()):
        np.testing.assert_allclose(affine, OBLIQUE, atol=1e-4)
    np.testing.assert_allclose(image.get_fdata()[..., 1].ravel(), values, atol=1e-6)

    export(marked, Path("out.vtkhdf"), [0.0, 1.0], "state", None)
    grid = read_vtkhdf("out.vtkhdf", 1.0)
    peak = vtk_to_numpy(grid.GetPoints().GetData())[vtk_to_numpy(grid.GetPointData().GetArray("state")).argmax()]
    assert np.abs(np.linalg.solve(OBLIQUE[:3, :3], peak - world)).max() < 0.75


def test_means_per_label(marked):
    labels = np.zeros((20, 12, 10), np.int16)
    labels[:8], labels[8:12, 3:6] = 1002, 17
    export(marked, Path("means.csv"), [0.25], "state", save_nifti("labels.nii", labels))
    export(marked, Path("state.npy"), [0.25], "state", None)
    with open("means.csv") as table:
        rows = list(csv.DictReader(table))
    assert [(row["time"], row["label"], row["voxels"]) for row in rows] == [
        ("0.25", "17", "120"),
        ("0.25", "1002", "960"),
    ]
    assert float(rows[0]["state"]) == pytest.approx(np.load("state.npy")[0][labels == 17].mean(), rel=1e-5)
    with pytest.raises(ptsolve.InputError, match=r"other\.nii has another affine"):
        export(marked, Path("means.csv"), None, "state", save_nifti("other.nii", labels, np.eye(4)))
    with pytest.raises(ptsolve.InputError, match="outside the solved interval"):
        export(marked, Path("late.nii"), [2.0], "state", None)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("kind", ["snapshots", "cut", "convergence", "animation"])
def test_pictures_are_drawn(d, kind, results):
    path = Path("picture.gif" if kind == "animation" else "picture.png")
    draw(results[d], path, kind, [0.0, 0.5, 1.0], None, None)
    with Image.open(path) as image:
        assert getattr(image, "n_frames", 1) == (3 if kind == "animation" else 1)
        assert len(image.convert("RGB").getcolors(2**24)) > 30
