"""Time series for ParaView: one VTKHDF file, or for releases before 5.12 a .pvd with a folder of .vts."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.atomic import atomic
from ptsolve.results.sampling import View
from ptsolve.splines.patch import cofactors

CELL_TYPES = {1: 3, 2: 9, 3: 12}  # VTK_LINE, VTK_QUAD, VTK_HEXAHEDRON
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
FIELDS = ("state", "control")


def _grid(view: View) -> list[Array]:
    """Parameters, reversed along the first axis of a left-handed patch so that cells have positive volume."""
    d = view.patch.dimension
    grid = view.vertices(*{1: (4, 64, 4096), 2: (2, 32, 512), 3: (1, 16, 128)}[d])
    if cofactors(view.patch.on_grid([points[1::4] for points in grid], 1))[0].sum() < 0:
        grid[0] = grid[0][::-1]
    return grid


def _points(view: View, grid: Sequence[Array]) -> Array:
    """Shape (n, 3), with the first index fastest as VTK wants it."""
    points = view.points(grid).T.reshape(-1, len(grid))
    return np.pad(points, [(0, 0), (0, 3 - len(grid))])


def _values(view: View, t: float, grid: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    for name in FIELDS:
        yield name, getattr(view.fields, name)(t).on_grid(grid).T.astype(np.float32).ravel()


def write_vtkhdf(view: View, path: Path, times: Sequence[float]) -> None:
    """An unstructured grid that all steps share, after the VTKHDF 2.0 specification."""
    grid = _grid(view)
    points, d, steps = _points(view, grid), len(grid), len(times)
    index = np.arange(len(points)).reshape([len(g) for g in grid], order="F")
    corners = [index[tuple(slice(1, None) if c else slice(-1) for c in corner[:d])] for corner in CORNERS[: 2**d]]
    cells = np.stack(corners, axis=-1).reshape(-1, 2**d)
    with atomic(path) as stream, h5py.File(stream, "w") as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = (2, 0)
        root.attrs["Type"] = np.bytes_("UnstructuredGrid")  # VTK reads only a fixed-length ASCII string here
        root["NumberOfPoints"], root["NumberOfCells"] = [len(points)], [len(cells)]
        root["NumberOfConnectivityIds"], root["Points"], root["Connectivity"] = ([cells.size], points, cells.ravel())
        root["Offsets"], root["Types"] = (np.arange(len(cells) + 1) * 2**d, np.full(len(cells), CELL_TYPES[d], "u1"))
        root["Steps/Values"], root["Steps/NumberOfParts"] = np.array(times, float), np.ones(steps, int)
        root["Steps"].attrs["NSteps"] = steps
        root["Steps/PartOffsets"], root["Steps/PointOffsets"] = np.zeros((2, steps), int)
        root["Steps/CellOffsets"], root["Steps/ConnectivityIdOffsets"] = np.zeros((2, steps, 1), int)
        for name in FIELDS:
            root.create_dataset(f"PointData/{name}", (steps * len(points),), np.float32)
            root[f"Steps/PointDataOffsets/{name}"] = np.arange(steps) * len(points)
        for step, t in enumerate(times):
            for name, values in _values(view, t, grid):
                root["PointData"][name][step * len(points) : (step + 1) * len(points)] = values


def write_pvd(view: View, path: Path, times: Sequence[float]) -> None:
    """The steps go into a folder beside the .pvd, which refers to them by relative paths."""
    grid, folder = _grid(view), path.with_name(f"{path.stem}_steps")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    points, extent = _points(view, grid), " ".join(f"0 {n - 1}" for n in (*map(len, grid), 1, 1)[:3])
    index, collection = _vtk_file("Collection")
    for step, t in enumerate(times):
        file, data = _vtk_file("StructuredGrid", WholeExtent=extent)
        piece = xml.SubElement(data, "Piece", Extent=extent)
        _data_array(xml.SubElement(piece, "Points"), points, NumberOfComponents="3")
        point_data = xml.SubElement(piece, "PointData", Scalars="state")
        for name, values in _values(view, t, grid):
            _data_array(point_data, values, Name=name)
        _write_xml(file, folder / f"{step:04d}.vts")
        xml.SubElement(collection, "DataSet", timestep=repr(t), file=f"{folder.name}/{step:04d}.vts")
    _write_xml(index, path)


def _vtk_file(kind: str, **attributes: str) -> tuple[xml.Element, xml.Element]:
    file = xml.Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    return file, xml.SubElement(file, kind, attributes)


def _data_array(parent: xml.Element, values: Array, **attributes: str) -> None:
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    array = xml.SubElement(parent, "DataArray", attributes, type=f"Float{8 * values.itemsize}", format="binary")
    array.text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()


def _write_xml(element: xml.Element, path: Path) -> None:
    with atomic(path) as stream:
        stream.write(xml.tostring(element, "utf-8", xml_declaration=True))
