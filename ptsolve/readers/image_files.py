"""The one door to image files, for scans, masks, labels and tensors alike."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, PtsolveError
from ptsolve.readers.images import hdf5, matlab, npy, pictures, tiff, volumes
from ptsolve.readers.images.channels import BRIGHTNESS, PALETTE
from ptsolve.readers.images.grids import require_same_grid
from ptsolve.readers.images.image import ImageFile, Request, as_floats, in_c_order, require_size
from ptsolve.readers.images.placement import Placement
from ptsolve.readers.paths import find
from ptsolve.readers.patterns import matching
from ptsolve.readers.text import require_file

__all__ = ["ImageFile", "Placement", "as_floats", "expand", "read_file", "read_image", "read_labels", "split_dataset"]

PACKABLE = (".nii", ".hdr", ".img", ".mnc", ".brik")
READERS: dict[tuple[str, ...], Callable[[Request], ImageFile]] = {
    (*(one + packing for one in PACKABLE for packing in ("", ".gz", ".bz2")), ".mgz", ".mgh"): volumes.read,
    (".head", ".par", ".rec"): volumes.read,
    (".tif", ".tiff"): tiff.read,
    (".png", ".jpg", ".jpeg", ".bmp"): pictures.read,
    (".mat",): matlab.read,
    (".npy",): npy.read,
    (".h5", ".hdf5", ".hdf"): hdf5.read,
}
WITH_PARTS = re.compile(r"(.*\.(?:h5|hdf5?|mat|tiff?|png|jpe?g|bmp)):(.*)", re.IGNORECASE)
WHOLE_TOLERANCE = 1e-2


def split_dataset(name: str) -> tuple[str, str]:
    """The file and the part of "scan.h5:/group/name" or "frame.png:green". The part is "" if none is named."""
    found = WITH_PARTS.fullmatch(name)
    return (found[1], found[2]) if found else (name, "")


def expand(names: str | Sequence[str], folder: Path) -> list[str]:
    """The names of single files, with each pattern replaced by its matches."""
    expanded = []
    for name in [names] if isinstance(names, str) else names:
        file, part = split_dataset(name)
        expanded += [match + f":{part}" * bool(part) for match in matching(file, folder) or ()] or [name]
    return expanded


def read_image(name: str | Sequence[str], folder: Path) -> ImageFile:
    """Read a file by its ending. The files of a list or pattern are stacked along a new last axis."""
    names = expand(name, folder)
    first = read_file(names[0], folder)
    if len(names) == 1:
        return first
    require_size([len(names), *first.values.shape])
    return _stacked([first, *(read_file(other, folder) for other in names[1:])])


def read_labels(source: Any, folder: Path) -> ImageFile:
    """A segmentation, from a name, a list of names or an array. Its values are integers, with 0 for NaN."""
    is_named = isinstance(source, str) or (isinstance(source, list | tuple) and source and isinstance(source[0], str))
    file = read_image(source, folder) if is_named else ImageFile("the array", as_floats(np.asarray(source)))
    if BRIGHTNESS in file.notes:
        raise InputError(f"{file.name} is not a segmentation: it holds colours; save it in grey or with a palette")
    with np.errstate(invalid="ignore"):
        labels = file.values.astype(np.int16)
    if not np.array_equal(labels, file.values):
        labels = _rounded(file)
    if not labels.any():
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not all of them zero")
    kept = tuple(warning for warning in file.warnings if warning != PALETTE)
    return replace(file, values=in_c_order(labels), warnings=kept)


def _rounded(file: ImageFile) -> Array:
    """Labels that are large, scaled or NaN. This takes several times as long as small whole numbers do."""
    values = np.nan_to_num(file.values, copy=False, posinf=np.inf, neginf=-np.inf)
    if not (largest := max(values.max(), -values.min())) <= 2**53:
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not {largest:g}")
    # Scaled integers miss a label by up to their step. From a step of ½ on, it could have been another.
    tolerance, labels = max(WHOLE_TOLERANCE, file.step if file.step < 0.5 else 0), np.rint(values)
    if (is_off := np.abs(values - labels) > tolerance).any():
        raise InputError(f"{file.name} is not a segmentation: it must hold whole numbers, not {values[is_off][0]:g}")
    return labels.astype(np.int32 if largest < 2**31 - 1 else np.int64)


def read_file(name: str, folder: Path, is_series: bool = False) -> ImageFile:
    """One file. With `is_series`, the pages of a TIFF stack are instants even if they are not marked so."""
    file, part = split_dataset(name)
    path = find(file, folder)
    require_file(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries would speak once per rank
            image = _reader(file)(Request(name, path, part, is_series))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (PtsolveError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(f"{name} is damaged or not what its ending says: {' '.join(str(error).split())}") from None
    return replace(image, files=tuple(dict.fromkeys([path, *image.files])))


def _reader(file: str) -> Callable[[Request], ImageFile]:
    for endings, reader in READERS.items():
        if file.lower().endswith(endings):
            return reader
    if file.lower().endswith((".dcm", ".ima")):
        raise InputError("DICOM is not read; convert it to NIfTI first")
    known = ", ".join(ending for endings in READERS for ending in endings if ending.count(".") == 1)
    raise InputError(f"the ending must be .nii.gz or one of {known}")


def _stacked(files: list[ImageFile]) -> ImageFile:
    """Pictures become slices or instants, and no file tells their distance; volumes become instants."""
    first = files[0]
    for file in files:
        require_same_grid(file, first.name, first.values.shape, first.placement)
    return ImageFile(
        f"{first.name} … {files[-1].name}",
        np.stack([file.values.reshape(first.values.shape) for file in files], axis=-1),
        first.placement if first.dimension == 3 else None,
        layout="picture" if first.layout == "picture" else "stack",
        step=max(file.step for file in files),
        notes=tuple(dict.fromkeys(note for file in files for note in file.notes)),
        warnings=tuple(dict.fromkeys(warning for file in files for warning in file.warnings)),
        files=tuple(path for file in files for path in file.files),
    )
