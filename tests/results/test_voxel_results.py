"""Files, exports and pictures of results on a mask."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from support.results import (
    NAMES,
    SHAPE,
    VARIANTS,
    WORLD,
    cell_sizes,
    panels_of,
    read_pvd,
    read_vtkhdf,
    scans,
    study,
    table,
    tissue,
)
from support.scans import OBLIQUE, save_nifti
from vtkmodules.util.numpy_support import vtk_to_numpy

import ptsolve
from ptsolve.cli.main import main
from ptsolve.results.exports import export
from ptsolve.results.pictures import draw

POINTS = WORLD.reshape(-1, 3)


def solved(tables):
    ptsolve.solve(tables, output="out.h5")
    return ptsolve.load("out.h5")


def image_of(field, t):
    return field(t, POINTS).reshape(SHAPE)


def flat(shape, **observation):
    """A mask with a hole, in a box of 2 by 1 or of length 2."""
    mask = np.ones(shape)
    mask[2] = 0
    return {
        "geometry": {"mask": mask, "size": [2.0, 1.0][: len(shape)]},
        "equation": {"kappa": 0.1},
        "boundary": {"kind": "neumann"},
        "observation": {"target": "t*x", **observation},
        "objective": {"alpha": 0.01},
        "discretization": {"time_elements": 3},
    }


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_file_alone_gives_state_and_control(variant):
    solution = ptsolve.solve(study(**VARIANTS[variant]()), output="out.h5")
    for path in Path().glob("*.nii"):
        path.unlink()
    result, x = ptsolve.load("out.h5"), POINTS + 0.3
    for t in (0, 0.4, 0.77, 1):
        assert np.nanmax(np.abs(solution.control(t, x))) > 1e-3
        np.testing.assert_allclose(result.state(t, x), solution.state(t, x), atol=1e-13)
        np.testing.assert_allclose(result.control(t, x), solution.control(t, x), atol=1e-10)
    with h5py.File("out.h5") as file:
        assert file.attrs["format_version"] == 2 and file["images/preview"].shape == (3, np.count_nonzero(tissue()))


@pytest.mark.parametrize("has_images", [True, False])
def test_nifti_overlays_its_input_and_is_nan_outside(has_images):
    without = {"observation__images": None, "observation__target": "t*x", "boundary__value": 0, "equation__initial": 0}
    result = solved(study(**({} if has_images else without)))
    export(result, Path("out.nii.gz"), [0.2, 0.7], "control", None)
    export(result, Path("out.npy"), [0.7], "state", None)
    image = nibabel.load("out.nii.gz")
    np.testing.assert_array_equal(image.affine, nibabel.load("tissue.nii").affine)
    np.testing.assert_allclose(image.get_fdata()[..., 1], image_of(result.control, 0.7), atol=1e-4)
    np.testing.assert_allclose(np.load("out.npy")[0], image_of(result.state, 0.7), atol=1e-4)
    np.testing.assert_array_equal(np.isnan(image.get_fdata()[..., 0]), tissue() == 0)


@pytest.mark.parametrize("kind", ["box", "mask"])
@pytest.mark.parametrize("size", [None, [3.0, 8.0]])
def test_pictures_come_back_as_tiff_with_the_pixels_of_the_domain(kind, size):
    frames = np.random.default_rng(0).uniform(1, 2, (2, 4, 6)).astype("f4")
    tifffile.imwrite("in.tif", frames, imagej=True, resolution=(4, 5), metadata={"axes": "TYX", "unit": "um"})
    tables = flat((6, 4), images="in.tif", instants=[0, 1], target=None) | {"equation": {"kappa": 0.1}}
    del tables["observation"]["target"]
    tables["geometry"] = {"kind": kind, "size": size} if size else {"kind": "image" if kind == "box" else kind}
    with pytest.warns(match="voxels fill the box") if size and kind == "mask" else np.errstate():
        result = solved(tables)
    pixel = np.divide(size, (6, 4)) if size else np.array([0.25, 0.2])
    for name in "out.tif", "out.nii":
        export(result, Path(name), [0.5, 1.0], "state", None)
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_allclose(1 / np.array(file.pages[0].resolution), pixel)
        assert file.imagej_metadata["unit"] == ("unit" if size else "micron") and file.series[0].axes == "TYX"
        assert file.asarray()[1, 2, 4] == pytest.approx(result.state(1.0, pixel * [4.5, 2.5])[0], rel=1e-6)
    np.testing.assert_allclose(nibabel.load("out.nii").header.get_zooms()[:2], pixel, rtol=1e-6)


@pytest.mark.parametrize(("name", "read"), [("out.vtkhdf", read_vtkhdf), ("out.pvd", read_pvd)])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_paraview_gets_the_voxels_of_the_domain(d, name, read):
    result = solved(study() if d == 3 else flat((8, 5)[:d]))
    export(result, Path(name), [0.1, 0.6, 1.0], "state", None)
    grid = read(Path(name), 0.6)
    corners = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 2**d)
    centres = vtk_to_numpy(grid.GetPoints().GetData())[corners].mean(axis=1)[:, :d]
    arrays = {key: vtk_to_numpy(grid.GetCellData().GetArray(key)) for key in ("state", "control", "region")}
    assert len(centres) == [7, 35, np.count_nonzero(tissue())][d - 1]
    np.testing.assert_allclose(cell_sizes(grid, d), [0.25, 0.05, 9.0][d - 1], rtol=1e-6)
    np.testing.assert_allclose(arrays["state"], result.state(0.6, centres), atol=1e-6)
    np.testing.assert_allclose(arrays["control"], result.control(0.6, centres), atol=1e-5)
    if d == 3:
        voxels = nibabel.affines.apply_affine(np.linalg.inv(OBLIQUE), centres).round().astype(int)
        np.testing.assert_array_equal(arrays["region"], tissue()[tuple(voxels.T)] == 7)
    if d == 3 and name.endswith(".pvd"):
        assert [*map(grid.GetFieldData().GetAbstractArray("region_names").GetValue, (0, 1))] == NAMES


def test_means_by_region_and_by_label():
    result = solved(study())
    state, means = image_of(result.state, 0.3), table(result, [0.3])
    assert means["label"].tolist() == [["'" + NAMES[0], NAMES[1]]]
    np.testing.assert_allclose(means["state"][0], [state[tissue() == label].mean() for label in (3, 7)], rtol=1e-5)

    labels = np.zeros(SHAPE, np.int16)
    labels[:4], labels[8:], labels[0, 0, 0] = 12, -5, 99
    means = table(result, [0.3], save_nifti("labels.nii", labels))
    assert means["label"].tolist() == [["-5", "12"]]
    assert means["voxels"][0, 1] == np.count_nonzero(tissue()[:4])
    assert means["state"][0, 0] == pytest.approx(np.nanmean(state[8:]), rel=1e-5)
    with pytest.raises(ptsolve.InputError, match=r"corner\.nii has no label in the domain"):
        table(result, [0.3], save_nifti("corner.nii", (labels == 99).astype("u1")))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_slice_shows_the_scan_beside_the_state_and_nothing_outside(monkeypatch):
    figures, result = panels_of(monkeypatch), solved(study())
    draw(result, Path("out.png"), None, [0.4], (1, 0.5), None)
    data, state = (axes.collections[0].get_array().filled(np.nan) for axes in figures[0].axes[:2])
    np.testing.assert_allclose(data, np.where(tissue(), scans()[..., 1], np.nan)[:, 5])
    np.testing.assert_allclose(state, image_of(result.state, 0.4)[:, 5], atol=1e-5)
    corners = figures[0].axes[0].collections[0].get_coordinates()
    assert [np.linalg.norm(corners[k] - corners[0, 0]) for k in [(1, 0), (0, 1)]] == pytest.approx([2, 3])

    for kind in "slices", "cut", "budget":
        draw(result, Path("out.png"), kind, None, None, None)
    assert [axes.get_title() for axes in figures[-1].axes] == NAMES


def test_bad_requests_name_their_cause(capsys):
    tables = flat((8, 5))
    solved(tables | {"geometry": {"mask": tables["geometry"]["mask"][..., None] * [1, 1], "size": [1, 1, 1]}})
    Path("out.h5").rename("islands.h5")
    solved(study(observation__images="sca*.nii"))
    for words, message in [
        ("plot islands.h5 -o a.png --slice 1=0.3", "misses the domain"),
        ("plot out.h5 -o a.png --kind slices --times 0,1", "at one time"),
        ("export out.h5 -o a.nii --budget", "--budget gives a table"),
        ("export out.h5 -o tissue.nii", "named like an input"),
        ("export out.h5 -o scans.nii", "named like an input"),
    ]:
        assert main(words.split()) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(8,), (8, 5)])
def test_lines_and_planes_of_voxels_are_drawn(shape, monkeypatch):
    figures = panels_of(monkeypatch)
    draw(solved(flat(shape, region="x < 1.5")), Path("out.png"), None, [1.0], None, None)
    axes = figures[0].axes[0]
    shown = axes.lines[0].get_ydata() if len(shape) == 1 else axes.collections[1].get_array().filled(np.nan)[:, 0]
    np.testing.assert_allclose(shown, [0.125, 0.375, np.nan, 0.875, 1.125, 1.375, np.nan, np.nan])
