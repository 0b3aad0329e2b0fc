"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3 as HDF5. A(i, j, k) is the voxel (i, j, k)."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import BinaryIO

import h5py

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.readers.images import hdf5
from ptsolve.readers.images.image import ImageFile, Request, as_floats, require_size

NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
NUMBER_TYPES, COMPRESSED, COMPLEX_FLAG = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}, 15, 0x800  # codes of the version 5 format
HEADER_BYTES, BLOCK = 128, 2**14

Variables = Mapping[str, tuple[tuple[int, ...], str]]
"""The shape and the MATLAB class, by name."""


def read(request: Request) -> ImageFile:
    return _read_hdf5(request) if h5py.is_hdf5(request.path) else _read_classic(request)


def _image(request: Request, values: Array) -> ImageFile:
    is_vector = values.ndim == 2 and 1 in values.shape  # MATLAB has no arrays of one axis
    return ImageFile(request.name, values.ravel() if is_vector else values, layout="matlab")


def _chosen(request: Request, variables: Variables) -> str:
    """The variable that is named, or the only one that can be an image."""
    numeric = [name for name, (_, kind) in variables.items() if kind in NUMERIC]
    images = [name for name in numeric if sum(n > 1 for n in variables[name][0]) > 1] or numeric
    name = request.part.strip("/") or (images[0] if len(images) == 1 else "")
    if name not in variables:
        listed = ", ".join(f"{name} ({kind})" for name, (_, kind) in list(variables.items())[:20]) or "none"
        raise InputError(f"name one of its numeric variables, as in {request.path.name}:/NAME; it has {listed}")
    if name not in numeric:
        raise InputError(f"{name} is of class {variables[name][1]}; save the images as a full numeric array")
    return name


def _read_hdf5(request: Request) -> ImageFile:
    with hdf5.Files() as files:
        root = files.root(request.path)
        datasets = {name: root[name] for name in files.names(request.path) if not name.startswith("#")}
        if not any("MATLAB_class" in dataset.attrs for dataset in [*datasets.values(), *root.values()]):
            return hdf5.read(request)  # another program wrote it, and has not reversed the axes
        name = _chosen(request, {name: (dataset.shape, _class(dataset)) for name, dataset in datasets.items()})
        return _image(request, files.values(request.path, datasets[name]).T)


def _class(dataset: h5py.Dataset) -> str:
    kind = dataset.attrs.get("MATLAB_class", "unknown")
    return "empty" if dataset.attrs.get("MATLAB_empty") else kind.decode() if isinstance(kind, bytes) else str(kind)


def _read_classic(request: Request) -> ImageFile:
    from scipy.io import matlab

    with request.path.open("rb") as stream:
        listed = matlab.whosmat(stream)
        variables = {name: (shape, kind) for name, shape, kind in listed}
        name = _chosen(request, variables)
        require_size(variables[name][0])
        if matlab.matfile_version(stream)[0] == 1:
            _verify(request.path, [entry[0] for entry in listed].index(name), 8 * prod(map(int, variables[name][0])))
        values = matlab.loadmat(stream, variable_names=[name])[name]
    return _image(request, as_floats(values.toarray() if hasattr(values, "toarray") else values, copy=False))


def _verify(path: Path, index: int, max_bytes: int) -> None:
    """Check a variable's checksum, length and type code first: SciPy crashes on a code that it does not know."""
    with path.open("rb") as stream:
        order = "<" if stream.read(HEADER_BYTES).endswith(b"IM") else ">"
        kind, size = 0, 0
        for _ in range(index + 1):
            stream.seek(size, 1)
            kind, size = struct.unpack(f"{order}II", stream.read(8))
        start = _inflated_start(stream, 2 * max_bytes)[8:] if kind == COMPRESSED else stream.read(BLOCK)
    flags = struct.unpack_from(f"{order}I", start, 8)[0]
    if flags & COMPLEX_FLAG or flags % 256 < 6:
        raise InputError("it holds complex or sparse values, not a full array of real numbers")
    offset = 16
    for _ in ("shape", "name"):
        code, length = struct.unpack_from(f"{order}II", start, offset)
        offset += 8 if code >> 16 else 8 + length + -length % 8  # up to four bytes are packed into the tag
    code, length = struct.unpack_from(f"{order}II", start, offset)
    if code % 2**16 not in NUMBER_TYPES or (code < 2**16 and length > max_bytes):
        raise ValueError("its numbers have an unknown type or a wrong length")


def _inflated_start(stream: BinaryIO, max_bytes: int) -> bytes:
    inflater, start, total = zlib.decompressobj(), b"", 0
    while not inflater.eof and total <= max_bytes + BLOCK and (packed := stream.read(BLOCK)):
        block = inflater.decompress(packed)
        start, total = (start + block[:BLOCK])[:BLOCK], total + len(block)
    if not inflater.eof:
        raise ValueError("its compressed data do not end where they should")
    return start
