"""The result file. docs/result-format.md is its specification; every release must read every version."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ptsolve.arrays import Array, batches, flat_rows
from ptsolve.errors import InputError
from ptsolve.problem.sensors import Readings
from ptsolve.readers.image_files import Placement
from ptsolve.readers.text import require_file
from ptsolve.results.atomic import Stream
from ptsolve.results.checksum import with_checksum
from ptsolve.results.chunks import Chunked, chunk_shape, corner
from ptsolve.results.fields import Fields
from ptsolve.results.header import Header, Voxels
from ptsolve.results.on_disk import HeldFile, OnDisk, StoredProducts, combine
from ptsolve.results.reserved import Reserved, alignment
from ptsolve.spaces.model import Model, restore
from ptsolve.spaces.stored import Stored
from ptsolve.splines.patch import SIDES
from ptsolve.splines.sides import Side

FORMAT, VERSION = "ptsolve-result", 2
WHOLE_BYTES = 2**25  # files up to this size are read at once


class ForeignFileError(InputError):
    """A sound HDF5 file of another program."""


@dataclass(frozen=True, eq=False)
class Streamed:
    """An array that arrives a chunk at a time, as the chunk's number and its flat values."""

    chunked: Chunked
    chunks: Iterator[tuple[int, Array]]


Content = Array | Streamed | Reserved


def write(stream: Stream, header: Header, arrays: Mapping[str, Content]) -> None:
    """`arrays` are the datasets of the size of space, by their names in the file. They are written in their order."""
    space, voxels, version = header.model.space, header.voxels, _version(header.problem)
    datasets: dict[str, Content] = {
        "residuals": header.residuals,
        "state/time_knots": header.model.time.basis.knots,
        **({"observed_sides": np.array(header.sides)} if header.sides and version > 1 else {}),
        **space.datasets(),
        **(_sensor_datasets(header.readings) if header.readings else {}),
        **arrays,
    }
    options = alignment(array for array in arrays.values() if isinstance(array, Reserved))
    # From the 1.10 layout on, all metadata has checksums; attributes of fixed length are part of it.
    with h5py.File(stream, "w", libver=("v110", "v110"), **options) as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=version)
        file.attrs["fingerprint"] = np.bytes_(header.fingerprint)
        for name in ("problem", "summary", "versions"):
            file.attrs[name] = np.bytes_(json.dumps(getattr(header, name)))
        for name, array in datasets.items():
            _write_dataset(file, stream, name, array)
        file["state"].attrs["degree"] = header.model.time.basis.degree
        if voxels:
            file.require_group("images").attrs.update(shape=voxels.shape, stride=voxels.stride)
        if voxels and voxels.placement:
            file["images"].attrs.update(voxels.placement.attributes())


def _sensor_datasets(readings: Readings) -> dict[str, Array]:
    arrays = {"times": readings.times, "points": readings.points, "readings": readings.values}
    names = np.array([name.encode() for name in readings.names])
    arrays["names"] = names.astype(h5py.string_dtype(length=names.itemsize))
    return {f"sensors/{name}": array for name, array in arrays.items()}


def _version(problem: Mapping[str, Any]) -> int:
    """The oldest format whose readers get this result right."""
    sides = problem["boundary"].values()
    is_new = (
        problem["discretization"].get("form", "strong") != "strong"
        or "background" in problem["equation"]
        or "persistence" in problem["objective"]
        or "sensors" in problem["observation"]
        or any(set(side) - {"kind", "value", "gamma"} for side in sides)
        or any(name not in SIDES for name in problem["observation"].get("sides", ()))
    )
    return 2 if is_new else 1


def _write_dataset(file: h5py.File, stream: Stream, name: str, array: Content) -> None:
    if isinstance(array, Reserved):
        array.reserve(array.chunked.create(file, name), stream)
    elif isinstance(array, Streamed):
        dataset = array.chunked.create(file, name)
        for box, (_, values) in zip(array.chunked.boxes(), array.chunks, strict=True):
            dataset.id.write_direct_chunk(corner(box), with_checksum(values, array.chunked.stored_bytes))
    else:
        file.create_dataset(name, data=array, chunks=chunk_shape(array.shape), fletcher32=True)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a result file. Whatever fails while it is read becomes one clear error."""
    require_file(path)
    with closing(HeldFile(path)) as held, held.reading() as file:
        _check_format(file, path)
        yield file


def _check_format(file: h5py.File, path: Path) -> None:
    if "format" not in file.attrs or file.attrs["format"] not in (FORMAT, FORMAT.encode()):
        raise ForeignFileError(f"{path} is an HDF5 file, but not a ptsolve result")
    if (version := int(file.attrs["format_version"])) > VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and this release reads up to {VERSION}; upgrade ptsolve"
        )


def read(path: Path) -> tuple[Header, Fields]:
    """A small file is read whole. Of a large one, the arrays that grow with time stay on disk."""
    require_file(path)
    held = HeldFile(path)
    with held.reading() as file:
        _check_format(file, path)

        def rows(name: str) -> Any:
            return file[name][:] if held.size <= WHOLE_BYTES else OnDisk(held, name, file[name].shape)

        header, state = _read_header(file, rows), partial(combine, rows("state/coefficients"))
        target = partial(combine, rows("target/coefficients")) if "target" in file else None
        forcing = _read_forcing(file, rows)
    return header, Fields(header.model, state, target, forcing)


def read_summary(path: Path) -> dict[str, Any]:
    """The fingerprint, problem and summary alone."""
    with opened(path) as file:
        header = {name: json.loads(file.attrs[name]) for name in ("problem", "summary")}
        return header | {"fingerprint": file.attrs["fingerprint"].decode()}


def _read_header(file: h5py.File, rows: Callable[[str], Any]) -> Header:
    problem, summary, versions = (json.loads(file.attrs[name]) for name in ("problem", "summary", "versions"))
    fingerprint, voxels = file.attrs["fingerprint"].decode(), _read_voxels(file, rows)
    model, residuals = _read_model(file, problem), file["residuals"][:]
    sides, readings = _read_sides(file, problem), _read_readings(file)
    return Header(model, problem, fingerprint, summary, residuals, versions, voxels, sides, readings)


def read_runs(dataset: h5py.Dataset, rows: slice, runs: Sequence[slice]) -> Array:
    """Some rows, each flat, and of those some runs end to end. Only the chunks that hold them are read."""
    values = np.empty((rows.stop - rows.start, sum(run.stop - run.start for run in runs)))
    layer, place = prod(dataset.shape[2:]), 0
    for run in (run for run in runs if run.stop > run.start):
        first, own = run.start // layer, slice(place, place := place + run.stop - run.start)
        for part in batches(len(values), own.stop - own.start, 2**22):
            block = dataset[rows.start + part.start : rows.start + part.stop, first : -(-run.stop // layer)]
            values[part, own] = flat_rows(block)[:, run.start - first * layer : run.stop - first * layer]
    return values


def _read_forcing(file: h5py.File, rows: Callable[[str], Any]) -> dict[str, StoredProducts]:
    groups = file["forcing"].items() if "forcing" in file else ()
    return {name: StoredProducts(group["amplitudes"][:], rows(f"forcing/{name}/fields")) for name, group in groups}


def _read_sides(file: h5py.File, problem: Mapping[str, Any]) -> tuple[Side, ...]:
    if "observed_sides" in file:
        return tuple(Side(*pair) for pair in file["observed_sides"][:].tolist())
    return tuple(Side(0, SIDES.index(name)) for name in problem["observation"].get("sides", ()))


def _read_model(file: h5py.File, problem: dict[str, Any]) -> Model:
    model = restore(Stored(problem, file))
    if file["state/coefficients"].shape != (model.time.basis.size, *model.space.footprint().shape):
        raise ValueError("the coefficients do not match the knots")
    return model


def _read_voxels(file: h5py.File, rows: Callable[[str], Any]) -> Voxels | None:
    if "images" not in file:
        return None
    attrs = file["images"].attrs
    preview = rows("images/preview") if "preview" in file["images"] else None
    return Voxels(tuple(attrs["shape"].tolist()), Placement.from_attributes(attrs), int(attrs["stride"]), preview)


def _read_readings(file: h5py.File) -> Readings | None:
    if "sensors" not in file:
        return None
    names, points, times, values = (file["sensors"][name][:] for name in ("names", "points", "times", "readings"))
    if values.shape != (len(times), len(names)) or len(points) != len(names):
        raise ValueError("the readings do not match the sensors")
    return Readings(tuple(name.decode() for name in names), points, times, values)
