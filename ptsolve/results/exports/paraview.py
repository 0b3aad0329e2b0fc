"""Time series for ParaView: one VTKHDF file, or for releases before 5.12 a .pvd with a folder of steps."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.results.atomic import atomic
from ptsolve.results.exports.cells import Cells, cells_of, parameters
from ptsolve.results.view import View

FIELDS = ("state", "control")
KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
BLOCK_BYTES = 2**20


def _values(view: View, cells: Cells, t: float) -> Iterator[tuple[str, Array]]:
    for name in FIELDS:
        yield name, cells.values(getattr(view.fields, name)(t)).astype(np.float32)


def _has_regions(view: View) -> bool:
    return view.grid is not None or len(view.patches) > 1


def _region_numbers(view: View, cells: Cells) -> Array:
    """Regions that are all named by numbers keep those; others count from 0."""
    names = view.regions[0]
    is_numbered = all(name.isdecimal() and len(name) < 10 and str(int(name)) == name for name in names)
    return np.array([*map(int, names)] if is_numbered else range(len(names)), np.int32)[cells.regions]


def write_vtkhdf(view: View, path: Path, times: Sequence[float]) -> None:
    """An unstructured grid that all steps share, after the VTKHDF 2.0 specification."""
    cells, steps = cells_of(view), len(times)
    count = len(cells.points if cells.location == "PointData" else cells.corners)
    with atomic(path) as stream, h5py.File(stream, "w") as file:
        root = _shared_grid(file, cells, times)
        if _has_regions(view):
            root["CellData/region"] = _region_numbers(view, cells)
            root["Steps/CellDataOffsets/region"] = np.zeros(steps, int)
            file["region_names"] = np.array(view.regions[0], h5py.string_dtype())
        for name in FIELDS:
            root.create_dataset(f"{cells.location}/{name}", (steps * count,), np.float32)
            root[f"Steps/{cells.location}Offsets/{name}"] = np.arange(steps) * count
        for step, t in enumerate(times):
            for name, values in _values(view, cells, t):
                root[cells.location][name][step * count : (step + 1) * count] = values


def _shared_grid(file: h5py.File, cells: Cells, times: Sequence[float]) -> h5py.Group:
    root, steps = file.create_group("VTKHDF"), len(times)
    root.attrs["Version"] = (2, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")  # VTK reads only a fixed-length ASCII string here
    root["NumberOfPoints"], root["Points"] = [len(cells.points)], cells.points
    root["NumberOfConnectivityIds"], root["Connectivity"] = [cells.corners.size], cells.corners.ravel()
    root["NumberOfCells"], root["Offsets"], root["Types"] = [len(cells.corners)], cells.offsets, cells.types
    root["Steps/Values"], root["Steps/NumberOfParts"] = np.array(times, float), np.ones(steps, int)
    root["Steps"].attrs["NSteps"] = steps
    root["Steps/PartOffsets"], root["Steps/PointOffsets"] = np.zeros((2, steps), int)
    root["Steps/CellOffsets"], root["Steps/ConnectivityIdOffsets"] = np.zeros((2, steps, 1), int)
    return root


def write_pvd(view: View, path: Path, times: Sequence[float]) -> None:
    """The steps go into a folder beside the .pvd, which refers to them by relative paths."""
    cells, folder = cells_of(view), path.with_name(f"{path.stem}_steps")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    (file, piece), ending = (_unstructured(view, cells), "vtu") if _has_regions(view) else (_structured(view), "vts")
    _data_array(xml.SubElement(piece, "Points"), cells.points, NumberOfComponents="3")
    data = xml.SubElement(piece, cells.location) if (found := piece.find(cells.location)) is None else found
    data.set("Scalars", "state")
    (index, collection), constant = _vtk_file("Collection"), len(data)
    for step, t in enumerate(times):
        del data[constant:]
        for name, values in _values(view, cells, t):
            _data_array(data, values, Name=name)
        _write_xml(file, folder / f"{step:04d}.{ending}")
        xml.SubElement(collection, "DataSet", timestep=repr(float(t)), file=f"{folder.name}/{step:04d}.{ending}")
    _write_xml(index, path)


def _structured(view: View) -> tuple[xml.Element, xml.Element]:
    """The file of one step, and its piece."""
    extent = " ".join(f"0 {n - 1}" for n in (*map(len, parameters(view)), 1, 1)[:3])
    file, grid = _vtk_file("StructuredGrid", WholeExtent=extent)
    return file, xml.SubElement(grid, "Piece", Extent=extent)


def _unstructured(view: View, cells: Cells) -> tuple[xml.Element, xml.Element]:
    (file, grid), names = _vtk_file("UnstructuredGrid"), view.regions[0]
    texts = np.frombuffer(b"".join(name.encode() + b"\0" for name in names), "u1")
    field_data = xml.SubElement(grid, "FieldData")
    _data_array(field_data, texts, Name="region_names", type="String", NumberOfTuples=str(len(names)))
    piece = xml.SubElement(grid, "Piece", NumberOfPoints=str(len(cells.points)), NumberOfCells=str(len(cells.corners)))
    topology = xml.SubElement(piece, "Cells")
    for name, values in ("connectivity", cells.corners), ("offsets", cells.offsets[1:]), ("types", cells.types):
        _data_array(topology, values, Name=name)
    _data_array(xml.SubElement(piece, "CellData"), _region_numbers(view, cells), Name="region")
    return file, piece


def _vtk_file(kind: str, **attributes: str) -> tuple[xml.Element, xml.Element]:
    file = xml.Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64")
    if kind != "Collection":  # every step repeats the grid
        file.set("compressor", "vtkZLibDataCompressor")
    return file, xml.SubElement(file, kind, attributes)


def _data_array(parent: xml.Element, values: Array, **attributes: str) -> None:
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    kind = f"{KINDS[values.dtype.kind]}{8 * values.itemsize}"
    array = xml.SubElement(parent, "DataArray", {"type": kind, **attributes}, format="binary")
    array.text = _compressed(raw).decode()


def _compressed(raw: bytes) -> bytes:
    """The count of blocks, their size, that of a shorter last one and their packed sizes; then the blocks."""
    blocks = [zlib.compress(raw[start : start + BLOCK_BYTES], 1) for start in range(0, len(raw), BLOCK_BYTES)]
    header = np.array([len(blocks), BLOCK_BYTES, len(raw) % BLOCK_BYTES, *map(len, blocks)], "<u8")
    return base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))


def _write_xml(element: xml.Element, path: Path) -> None:
    with atomic(path) as stream:
        stream.write(xml.tostring(element, "utf-8", xml_declaration=True))
