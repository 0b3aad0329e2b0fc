"""The volumes that nibabel reads: NIfTI, Analyze, FreeSurfer, MINC, AFNI and PAR/REC."""

from __future__ import annotations

import bz2
import gzip
import logging
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.extras import require
from ptsolve.readers.images import nifti
from ptsolve.readers.images.image import MAX_VALUES, ImageFile, Request, as_floats, float_type, require_size
from ptsolve.readers.images.placement import Placement

BLOCK, MAX_TRAILER = 2**20, 2**26
MAX_DEFLATE_RATIO = 1032
OPENERS: dict[str, Any] = {".gz": gzip.open, ".mgz": gzip.open, ".bz2": bz2.open}


def read(request: Request) -> ImageFile:
    nibabel = require("nibabel")
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # it would speak once per rank
    if request.path.suffix.lower() in (".mgz", ".mgh"):
        return _read_freesurfer(nibabel, request)
    image = nibabel.load(request.path)
    if not isinstance(image, nibabel.spatialimages.SpatialImage):
        raise InputError("it holds data on a surface, not a volume")
    require_size(image.shape)
    files = tuple(path for holder in image.file_map.values() if (path := Path(holder.filename)).is_file())
    placement, warnings = _placement(nibabel, image)
    values, step = _values(nibabel, image.dataobj, files)
    if not nibabel.imageclasses.spatial_axes_first(image):  # MINC
        is_space = [name.endswith("space") for name in image.dataobj.minc_file._dim_names]
        values = values.transpose(np.argsort(np.logical_not(is_space), kind="stable"))
    intent = int(image.header["intent_code"]) if placement.forms is not None else 0
    values = _with_three_space_axes(values)
    return ImageFile(request.name, values, _checked(placement), intent, step=step, warnings=warnings, files=files)


def _read_freesurfer(nibabel: Any, request: Request) -> ImageFile:
    """From the header alone: `nibabel.load` would unpack the whole file to reach its footer."""
    mgh = nibabel.freesurfer.mghformat
    with _open(request.path) as stream:
        header = mgh.MGHHeader(stream.read(mgh.header_dtype.itemsize))
    require_size(header.get_data_shape())
    values, _ = _values(nibabel, nibabel.arrayproxy.ArrayProxy(str(request.path), header), ())
    placement = Placement(np.array(header.get_affine(), float), 1, "mm")
    return ImageFile(request.name, _with_three_space_axes(values), _checked(placement))


def _placement(nibabel: Any, image: Any) -> tuple[Placement, tuple[str, ...]]:
    header = image.header
    if isinstance(header, nibabel.Nifti1Header):
        with _open(Path(image.file_map.get("header", image.file_map["image"]).filename)) as stream:
            stored = type(header)(stream.read(header.sizeof_hdr), check=False)
        placement, warnings = nifti.placement_of(header, stored)
        return placement, tuple(warnings)
    affine = np.array(image.affine, float)
    if not isinstance(header, nibabel.AnalyzeHeader):
        return Placement(affine, 1, "mm"), ()
    is_oriented = "mat" in image.file_map and Path(image.file_map["mat"].filename).is_file()
    return Placement(affine), () if is_oriented else ("Analyze files hold no orientation; x is taken to run leftwards",)


def _checked(placement: Placement) -> Placement:
    if not np.isfinite(placement.affine).all() or np.linalg.matrix_rank(placement.affine[:3, :3]) < 3:
        raise InputError("its affine is singular")
    return placement


def _with_three_space_axes(values: Array) -> Array:
    """And at most one more. Of 3 × 3 matrices, that holds the nine components row by row."""
    lengths = [n for n in values.shape[3:] if n > 1]
    if len(lengths) > 1 and lengths != [3, 3]:
        raise InputError(f"its shape {values.shape} has more than one axis beyond the three of space")
    return values.reshape(*(*values.shape, 1, 1)[:3], *([prod(lengths)] if lengths else []))


def _values(nibabel: Any, proxy: Any, files: tuple[Path, ...]) -> tuple[Array, float]:
    """The scaled values, and the step of scaled integers. Every compressed file is read to its checksum."""
    is_plain = type(proxy) is nibabel.arrayproxy.ArrayProxy
    for path in files:
        if path.suffix.lower() in OPENERS and not (is_plain and path == Path(proxy.file_like)):
            with _open(path) as stream:
                _read_to_end(stream, 8 * min(prod(proxy.shape), MAX_VALUES) + MAX_TRAILER)
    if not is_plain:
        return as_floats(np.asarray(proxy)), 0.0
    stored = _stored(proxy)
    values = nibabel.volumeutils.apply_read_scaling(stored, np.asanyarray(proxy.slope), np.asanyarray(proxy.inter))
    is_scaled = values is not stored and stored.dtype.kind in "iu"
    return as_floats(values, copy=False), abs(float(proxy.slope)) if is_scaled else 0.0


def _stored(proxy: Any) -> Array:
    """The numbers as stored, unpacked once, straight into their array."""
    path, size = Path(proxy.file_like), prod(map(int, proxy.shape)) * proxy.dtype.itemsize
    float_type(proxy.dtype)
    ratio = {None: 1, gzip.open: MAX_DEFLATE_RATIO}.get(OPENERS.get(path.suffix.lower()))
    if ratio and proxy.offset + size > ratio * path.stat().st_size:
        raise EOFError(f"{path.name} is too short for the shape {tuple(map(int, proxy.shape))}")
    buffer = np.empty(size, np.uint8)
    with _open(path) as stream:
        stream.seek(proxy.offset)
        for start in range(0, size, BLOCK):
            if stream.readinto(buffer[start : start + BLOCK]) < min(BLOCK, size - start):
                raise EOFError(f"{path.name} ends before its last voxel")
        if path.suffix.lower() in OPENERS:
            _read_to_end(stream, MAX_TRAILER)
    return buffer.view(proxy.dtype).reshape(proxy.shape, order=proxy.order)


def _open(path: Path) -> Any:
    return OPENERS.get(path.suffix.lower(), open)(path, "rb")


def _read_to_end(stream: Any, limit: int) -> None:
    for _ in range(limit // BLOCK + 2):
        if not stream.read(BLOCK):
            return
    raise ValueError("it unpacks to far more than its header says")
