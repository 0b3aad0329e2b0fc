"""Single image files: NIfTI, .npy and HDF5 datasets."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, PtsolveError
from ptsolve.extras import require
from ptsolve.readers.paths import find
from ptsolve.readers.text import require_file

MAX_VALUES = 2**31
UNITS = {1: "meter", 2: "mm", 3: "micron"}  # the low three bits of xyzt_units
NIFTI_ENDINGS = (".nii", ".nii.gz")


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a NIfTI file's voxels lie: the affine (4, 4), its NIfTI code, and the unit of length."""

    affine: Array
    code: int = 2
    unit: str = "unknown"


@dataclass(frozen=True, eq=False)
class ImageFile:
    """Values as floats. A NIfTI file has three space axes, and a fourth if it holds several instants."""

    name: str
    values: Array
    placement: Placement | None = None


def split_dataset(name: str) -> tuple[str, str | None]:
    """The file and dataset of "scan.h5:/group/name". The dataset is "" if unnamed, and None unless HDF5."""
    found = re.fullmatch(r"(.*\.(?:h5|hdf5|hdf))(?::(.*))?", name, re.IGNORECASE)
    return (found[1], found[2] or "") if found else (name, None)


def read_image(name: str, folder: Path) -> ImageFile:
    """Read a file by its ending."""
    file, dataset = split_dataset(name)
    path = find(file, folder)
    require_file(path)
    try:
        if dataset is not None:
            return ImageFile(name, _read_hdf5(path, dataset))
        if name.lower().endswith(NIFTI_ENDINGS):
            return ImageFile(name, *_read_nifti(path))
        if name.lower().endswith(".npy"):
            return ImageFile(name, as_floats(np.load(path, mmap_mode="r", allow_pickle=False)))
        raise InputError("the ending must be .nii, .nii.gz, .npy, .h5 or .hdf5")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (PtsolveError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(f"{name} is damaged or not what its ending says: {' '.join(str(error).split())}") from None


def as_floats(values: Any) -> Array:
    """Read an array-like in single precision where that loses nothing, else in double."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {values.dtype}, not real numbers")
    if not 0 < prod(values.shape) <= MAX_VALUES or not values.shape:
        raise InputError(f"its shape {values.shape} is empty or past the limit of {MAX_VALUES:,} values")
    array = np.asarray(values)
    return np.array(array, np.float32 if np.can_cast(array.dtype, np.float32) else np.float64)


def _read_nifti(path: Path) -> tuple[Array, Placement]:
    nibabel = require("nibabel")
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # it would speak once per rank
    image = nibabel.load(path)
    values, header = as_floats(image.dataobj), image.header
    lengths = [n for n in values.shape[3:] if n > 1]
    if len(lengths) > 1:
        raise InputError(f"its shape {values.shape} has more than one axis beyond the three of space")
    affine = np.array(image.affine, float)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError("its affine is singular")
    placement = Placement(
        affine, int(header["sform_code"] or header["qform_code"]), UNITS.get(int(header["xyzt_units"]) % 8, "unknown")
    )
    return values.reshape(*(*values.shape, 1, 1)[:3], *lengths), placement


def _read_hdf5(path: Path, dataset: str) -> Array:
    with path.open("rb") as stream, h5py.File(stream) as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        if not dataset and len(names) == 1:
            dataset = names[0]
        if not dataset or not isinstance(file.get(dataset), h5py.Dataset):
            raise InputError(f"name one of its datasets, as in {path.name}:/NAME; it has {names[:20]}")
        return as_floats(file[dataset])
