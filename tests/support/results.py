"""Small studies on a mask, and readers for what is exported from them."""

import csv
from pathlib import Path
from xml.etree import ElementTree

import nibabel
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLStructuredGridReader, vtkXMLUnstructuredGridReader

from ptsolve.results.exports import export
from support.problems import changed
from support.scans import OBLIQUE, save_nifti

SHAPE, VISITS = (12, 10, 9), [0.0, 0.4, 1.0]
NAMES = ["=grau $x^", "weiß <&>"]
WORLD = nibabel.affines.apply_affine(OBLIQUE, np.moveaxis(np.indices(SHAPE), 0, -1))


def tissue():
    """An ellipsoid with a slit, and the label 7 in its core."""
    radius = np.linalg.norm((np.indices(SHAPE).T - [5.5, 4.5, 4]) / [5.6, 4.4, 4.1], axis=-1).T
    labels = ((radius < 1) * np.where(radius < 0.6, 7, 3)).astype(np.int16)
    labels[6, 7:] = 0
    return labels


def scans():
    return np.random.default_rng(1).uniform(1, 2, (*SHAPE, len(VISITS))).astype(np.float32)


def study(**changes):
    """It writes its files into the working folder."""
    tables = {
        "geometry": {"mask": save_nifti("tissue.nii", tissue()), "regions": {NAMES[0]: [3], NAMES[1]: [7]}},
        "equation": {"kappa": {NAMES[0]: 3.0, NAMES[1]: 1.0}, "reaction": 0.3, "initial": "image"},
        "boundary": {"value": "images"},
        "observation": {"images": save_nifti("scans.nii", scans()), "instants": VISITS},
        "objective": {"alpha": 0.1},
        "discretization": {"time_elements": 5},
    }
    return changed(tables, **changes)


def tensor_image():
    values = np.random.default_rng(2).uniform(0, 0.3, (*SHAPE, 6)) + np.array([1, 0, 0, 2, 0, 1])
    name = save_nifti("dti.nii", values)
    return {"equation__tensor": name, "equation__tensor_order": "fsl", "equation__tensor_frame": "world"}


VARIANTS = {
    "surface": dict,
    "tensor image": tensor_image,
    "exchange": lambda: {"boundary__kind": "exchange", "boundary__transfer": 0.7, "equation__background": 0.4},
    "callables": lambda: {
        "equation__kappa": lambda x: 2 + np.sin(x),
        "equation__reaction": lambda y: 1 + np.cos(y),
        "equation__tensor": [[lambda z: 2 + np.sin(z), 0.2, 0], [0.2, 1, 0], [0, 0, "1 + x*x/100"]],
        "equation__source": lambda t, x, y, z: np.sin(t * x),
        "equation__background": 0.4,
        "boundary__inlet": {"kind": "robin", "gamma": 2, "value": lambda t, y: t * y, "where": lambda x: x > 0},
    },
    "persistence": lambda: {
        "objective__persistence": 0.5,
        "equation__initial": "unknown",
        "equation__source": "sin(t*x)",
        "boundary__kind": "neumann",
        "boundary__value": "t",
    },
}


def table(result, times, labels=None, budget=False):
    """The columns of an exported table, as arrays (times, regions)."""
    export(result, Path("table.csv"), times, "state", labels, budget)
    with open("table.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    columns = {key: np.array([row[key] for row in rows]).reshape(len(times), -1) for key in rows[0]}
    return {key: cells if key == "label" else cells.astype(float) for key, cells in columns.items()}


def read_vtkhdf(path, t):
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateTimeStep(t)
    return reader.GetOutput()


def read_pvd(path, t):
    (step,) = (s.get("file") for s in ElementTree.parse(path).iter("DataSet") if float(s.get("timestep")) == t)
    reader = vtkXMLStructuredGridReader() if step.endswith(".vts") else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path.parent / step))
    reader.Update()
    return reader.GetOutput()


def cell_sizes(grid, d):
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    return vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(["Length", "Area", "Volume"][d - 1])).copy()


def panels_of(monkeypatch):
    """A list that receives each figure as it is saved."""
    from ptsolve.results.pictures import canvas

    figures, save = [], canvas.save
    monkeypatch.setattr(canvas, "save", lambda figure, path: (figures.append(figure), save(figure, path)))
    return figures
