"""The one door to image files, for scans, masks, labels and tensors alike."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from ptsolve.errors import InputError, PtsolveError
from ptsolve.readers.images.grids import require_same_grid
from ptsolve.readers.images.image import ImageFile, Request, require_size
from ptsolve.readers.images.placement import Placement
from ptsolve.readers.paths import find
from ptsolve.readers.patterns import matching
from ptsolve.readers.text import require_file

__all__ = ["ImageFile", "Placement", "expand", "read_file", "read_image", "split_dataset"]

PACKABLE = (".nii", ".hdr", ".img", ".mnc", ".brik")
READERS = {  # modules in images/, imported when they are needed
    (*(one + packing for one in PACKABLE for packing in ("", ".gz", ".bz2")), ".mgz", ".mgh"): "volumes",
    (".head", ".par", ".rec"): "volumes",
    (".tif", ".tiff"): "tiff",
    (".png", ".jpg", ".jpeg", ".bmp"): "pictures",
    (".mat",): "matlab",
    (".npy",): "npy",
    (".h5", ".hdf5", ".hdf"): "hdf5",
}
WITH_PARTS = re.compile(r"(.*\.(?:h5|hdf5?|mat|tiff?|png|jpe?g|bmp)):(.*)", re.IGNORECASE)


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
    for endings, module in READERS.items():
        if file.lower().endswith(endings):
            return import_module(f"ptsolve.readers.images.{module}").read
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
