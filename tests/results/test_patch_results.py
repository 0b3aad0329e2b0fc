"""Files, exports and pictures of results on several patches."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from support.patches import brick, turned
from support.problems import DATA, changed, tables
from support.results import cell_sizes, panels_of, read_pvd, read_vtkhdf, table
from vtkmodules.util.numpy_support import vtk_to_numpy

import ptsolve
from ptsolve.results.exports import export
from ptsolve.results.pictures import draw

REGIONS = {"corner": [0], "arms": [2, 1]}


def in_3d():
    """The L-shape times [0, 1] as a GeoPDEs file, with one left-handed patch."""
    arms = turned(brick([1, 0, 0], [2, 1, 1]), (2, 0, 1), (True, False, False)), brick([0, 1, 0], [1, 2, 1])
    lines = ["3 3 3"]
    for index, patch in enumerate([brick([0, 0, 0], [1, 1, 1]), *arms], 1):
        coordinates = (" ".join(map(str, x.ravel())) for x in patch.control_points.T)
        lines += [f"PATCH {index}", "1 1 1", "2 2 2", *["0 0 1 1"] * 3, *coordinates, "1 " * 8]
    Path("l.txt").write_text("\n".join(lines))
    return "l.txt"


def solved(d, **changes):
    """Unless it is changed, the state is t + x² and the control zero."""
    path = in_3d() if d == 3 else str(DATA / "l-shape-three.xml")
    base = tables(equation__source=0.8, equation__initial="x*x", boundary__value="t + x*x", solver__rtol=1e-10)
    base |= {"geometry": {"path": path, "regions": REGIONS}, "discretization": {"level": 1}}
    ptsolve.solve(changed(base, **changes), output="out.h5")
    return ptsolve.load("out.h5")


def drawn(axes):
    """The centres (n, 2) and the values of the coloured cells."""
    meshes = [mesh for mesh in axes.collections if hasattr(mesh, "get_coordinates") and mesh.cmap.name == "viridis"]
    centres = np.vstack([(x[1:, 1:] + x[:-1, :-1]).reshape(-1, 2) / 2 for x in (m.get_coordinates() for m in meshes)])
    values = np.hstack([mesh.get_array().filled(np.nan).ravel() for mesh in meshes])
    return centres[~np.isnan(values)], values[~np.isnan(values)]


@pytest.mark.parametrize("d", [2, 3])
def test_exports_cover_all_patches(d):
    result = solved(d)
    for name, read in ("out.vtkhdf", read_vtkhdf), ("out.pvd", read_pvd):
        export(result, Path(name), [0.2, 0.5], "state", None)
        grid = read(Path(name), 0.5)
        x, sizes = vtk_to_numpy(grid.GetPoints().GetData())[:, 0], cell_sizes(grid, d)
        np.testing.assert_allclose(vtk_to_numpy(grid.GetPointData().GetArray("state")), 0.5 + x**2, atol=1e-6)
        assert sizes.min() > 0
        assert np.bincount(vtk_to_numpy(grid.GetCellData().GetArray("region")), sizes) == pytest.approx([1, 2])
    means = table(result, [0.5])
    assert means["label"].tolist() == [list(REGIONS)] and means["volume"][0] == pytest.approx([1, 2])
    assert means["state"][0] == pytest.approx([0.5 + 1 / 3, 0.5 + 4 / 3])
    with pytest.raises(ptsolve.InputError, match="several patches has no voxel grid"):
        export(result, Path("out.nii"), None, "state", None)


def test_regions_keep_their_names_when_patches_are_left_out():
    means = table(solved(2, geometry__regions={"up": [2], "corner": [0]}), [0.0])
    assert means["label"].tolist() == [["up", "corner"]] and means["volume"][0] == pytest.approx([1, 1])


@pytest.mark.parametrize("d", [2, 3])
def test_pictures_cover_all_patches_and_show_data_on_the_observed_sides(d, monkeypatch):
    tip = {"where": "x > 1.99 or y > 1.99", "kind": "neumann", "value": "4*(x > 1.99)"}
    result = solved(d, boundary__tips=tip, observation__sides=["tips"], observation__target="t + x*x")
    figures = panels_of(monkeypatch)
    draw(result, Path("out.png"), None, [0.5], None, None)
    (seen, data), (centres, state) = map(drawn, figures[0].axes[:2])
    np.testing.assert_allclose(state, 0.5 + centres[:, 0] ** 2, atol=1e-6)
    np.testing.assert_allclose(data, 0.5 + seen[:, 0] ** 2, atol=1e-6)
    assert set(map(tuple, centres.astype(int).tolist())) == {(0, 0), (1, 0), (0, 1)}
    assert seen.max(axis=1).min() > 1.9 and (seen.max(axis=0) > 1.9).all()
    draw(result, Path("out.png"), "cut", None, None, [[0.2, 1.8, 0.5][:d], [1.9, 0.5, 0.5][:d]])
    along = figures[1].axes[0].collections[0].get_array()[0]
    assert along.mask.any() and along[-1] - along[0] == pytest.approx(1.9**2 - 0.2**2, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "version"),
    [({}, 1), ({"equation__background": 1.0}, 2), ({"discretization__form": "weak"}, 2)],
)
def test_version_2_is_written_only_where_needed(changes, version):
    ptsolve.solve(changed(tables(discretization__form="strong"), **changes), output="out.h5")
    with h5py.File("out.h5") as file:
        assert file.attrs["format_version"] == version
