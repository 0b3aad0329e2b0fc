"""The result file. docs/result-format.md is its specification; every release must read every version."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.sensors import Readings
from ptsolve.readers.image_files import Placement
from ptsolve.readers.text import require_file
from ptsolve.results.atomic import atomic
from ptsolve.results.header import Header, Voxels
from ptsolve.spaces.model import Model, restore
from ptsolve.spaces.samples import Products
from ptsolve.spaces.stored import Stored
from ptsolve.splines.patch import SIDES

FORMAT, VERSION = "ptsolve-result", 2
CHUNK_BYTES = 2**18
LARGEST_CHUNK_BYTES = 2**26  # give or take a factor 2; HDF5 refuses chunks of 2³² bytes


class ForeignFileError(InputError):
    """A sound HDF5 file of another program."""


@dataclass(frozen=True, eq=False)
class Streamed:
    """A large array that arrives row by row."""

    shape: tuple[int, ...]
    rows: Iterable[Array]


def write(path: Path, header: Header, arrays: Mapping[str, Array | Streamed]) -> None:
    """`arrays` are the datasets that the header does not hold, by their names in the file."""
    space, voxels = header.model.space, header.voxels
    datasets: dict[str, Array | Streamed] = {
        "residuals": header.residuals,
        "state/time_knots": header.model.time.basis.knots,
        **space.datasets(),
        **({"images/preview": voxels.preview} if voxels else {}),
        **(_sensor_datasets(header.readings) if header.readings else {}),
        **arrays,
    }
    # From the 1.10 layout on, all metadata has checksums; attributes of fixed length are part of it.
    with atomic(path) as stream, h5py.File(stream, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=_version(header.problem))
        file.attrs["fingerprint"] = np.bytes_(header.fingerprint)
        for name in ("problem", "summary", "versions"):
            file.attrs[name] = np.bytes_(json.dumps(getattr(header, name)))
        for name, array in datasets.items():
            _write_dataset(file, name, array)
        file["state"].attrs["degree"] = header.model.time.basis.degree
        if voxels:
            file["images"].attrs.update(shape=voxels.shape, stride=voxels.stride)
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


def _write_dataset(file: h5py.File, name: str, array: Array | Streamed) -> None:
    options = {"chunks": chunk_shape(array.shape), "fletcher32": True}
    if isinstance(array, Streamed):
        dataset = file.create_dataset(name, array.shape, float, **options)
        for index, row in enumerate(array.rows):
            dataset[index] = row
    else:
        file.create_dataset(name, data=array, **options)


def chunk_shape(shape: tuple[int, ...], size: int = CHUNK_BYTES) -> tuple[int, ...]:
    """Chunks of about equal size, so that the last one wastes little. They hold whole rows unless those are huge."""
    if 8 * prod(shape[1:]) > LARGEST_CHUNK_BYTES:
        return (1, *chunk_shape(shape[1:], LARGEST_CHUNK_BYTES))
    count = -(-8 * prod(shape) // size)
    return (max(1, -(-shape[0] // count)), *shape[1:])


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a result file. Whatever fails while it is read becomes one clear error."""
    require_file(path)
    try:
        with path.open("rb") as stream:
            if stream.read(8) != b"\x89HDF\r\n\x1a\n":
                raise InputError(f"{path} is not a ptsolve result: it is not an HDF5 file")
            with h5py.File(stream) as file:
                if "format" not in file.attrs or file.attrs["format"] not in (FORMAT, FORMAT.encode()):
                    raise ForeignFileError(f"{path} is an HDF5 file, but not a ptsolve result")
                if (version := int(file.attrs["format_version"])) > VERSION:
                    raise InputError(
                        f"{path} has the newer format version {version}, and this release reads up to "
                        f"{VERSION}; upgrade ptsolve"
                    )
                yield file
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, InputError) and str(path) in str(error):
            raise
        raise InputError(f"{path} is damaged or incomplete: {error}") from None


def read_summary(path: Path) -> dict[str, Any]:
    """The fingerprint, problem and summary alone."""
    with opened(path) as file:
        header = {name: json.loads(file.attrs[name]) for name in ("problem", "summary")}
        return header | {"fingerprint": file.attrs["fingerprint"].decode()}


def read_header(file: h5py.File) -> Header:
    problem, summary, versions = (json.loads(file.attrs[name]) for name in ("problem", "summary", "versions"))
    fingerprint, voxels = file.attrs["fingerprint"].decode(), _read_voxels(file)
    model, residuals = _read_model(file, problem), file["residuals"][:]
    return Header(model, problem, fingerprint, summary, residuals, versions, voxels, _read_readings(file))


def read_forcing(file: h5py.File) -> dict[str, Products]:
    groups = file["forcing"].items() if "forcing" in file else ()
    return {name: Products(group["amplitudes"][:], group["fields"][:]) for name, group in groups}


def _read_model(file: h5py.File, problem: dict[str, Any]) -> Model:
    model = restore(Stored(problem, file))
    if file["state/coefficients"].shape != (model.time.basis.size, *model.space.footprint().shape):
        raise ValueError("the coefficients do not match the knots")
    return model


def _read_voxels(file: h5py.File) -> Voxels | None:
    if "images" not in file:
        return None
    attrs = file["images"].attrs
    placement = Placement.from_attributes(attrs)
    return Voxels(tuple(attrs["shape"].tolist()), placement, int(attrs["stride"]), file["images/preview"][:])


def _read_readings(file: h5py.File) -> Readings | None:
    if "sensors" not in file:
        return None
    names, points, times, values = (file["sensors"][name][:] for name in ("names", "points", "times", "readings"))
    if values.shape != (len(times), len(names)) or len(points) != len(names):
        raise ValueError("the readings do not match the sensors")
    return Readings(tuple(name.decode() for name in names), points, times, values)
