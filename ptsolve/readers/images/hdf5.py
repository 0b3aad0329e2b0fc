"""HDF5 datasets, also behind external links, as virtual datasets, and stored in plain files.

References to other files are followed here rather than by the library, which reads an absent source of a virtual
dataset as zeros. Files are opened as streams, so they need no locks.
"""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.readers.images.image import ImageFile, Request, as_floats, float_type, require_size
from ptsolve.readers.text import require_file

MAX_LINKS, MAX_NESTING = 32, 4


def read(request: Request) -> ImageFile:
    with Files() as files:
        path, dataset = files.dataset(request.path, request.part or only_one(request, files.names(request.path)))
        return ImageFile(request.name, files.values(path, dataset), files=files.paths)


def only_one(request: Request, names: list[str]) -> str:
    if len(names) != 1:
        raise InputError(f"name one of its datasets, as in {request.path.name}:/NAME; it has {names[:20]}")
    return names[0]


class Files(ExitStack):
    """The open files that one dataset is spread over."""

    def __init__(self, seen: dict[Path, None] | None = None) -> None:
        super().__init__()
        self._roots: dict[Path, h5py.File] = {}
        self._seen = {} if seen is None else seen

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self._seen)

    def root(self, path: Path) -> h5py.File:
        if path not in self._roots:
            self._roots[path] = self.enter_context(h5py.File(self.enter_context(path.open("rb"))))
            self._seen[path] = None
        return self._roots[path]

    def names(self, path: Path) -> list[str]:
        """Of the file's datasets; if it has none, of its external links."""
        root, datasets, groups = self.root(path), list[str](), ["/"]

        def note(name: str, item: Any) -> None:
            (datasets if isinstance(item, h5py.Dataset) else groups).append(name)

        root.visititems(note)
        members = (f"{g}/{name}".lstrip("/") for g in groups if isinstance(root[g], h5py.Group) for name in root[g])
        return datasets or [name for name in members if isinstance(root.get(name, getlink=True), h5py.ExternalLink)]

    def dataset(self, path: Path, name: str) -> tuple[Path, h5py.Dataset]:
        """The dataset at the end of all links, and the file that holds it."""
        item, steps, links = self.root(path), name.split("/"), 0
        while steps and isinstance(item, h5py.Group):
            if (step := steps.pop(0)) in ("", "."):
                continue
            link = item.get(step, getlink=True)
            if isinstance(link, h5py.ExternalLink | h5py.SoftLink):
                if (links := links + 1) > MAX_LINKS:
                    raise InputError(f"the links at {name} form a loop")
                is_external = isinstance(link, h5py.ExternalLink)
                path = _referred(path, link.filename) if is_external else path
                item = self.root(path) if is_external or link.path.startswith("/") else item
                steps = link.path.split("/") + steps
            else:
                item = item.get(step)
        if any(steps) or not isinstance(item, h5py.Dataset):
            raise InputError(
                f"{path.name} has no dataset {name}; name one of its datasets, as in {path.name}:/NAME; "
                f"it has {self.names(path)[:20]}"
            )
        return path, item

    def values(self, path: Path, dataset: h5py.Dataset, depth: int = 0) -> Array:
        """As floats. What no source of a virtual dataset covers is NaN."""
        if dataset.external:
            return as_floats(self._raw(path, dataset), copy=False)
        if not dataset.is_virtual:
            return as_floats(dataset, copy=False)
        if depth > MAX_NESTING:
            raise InputError(f"its virtual datasets form a loop, or are nested more than {MAX_NESTING} deep")
        sources = dataset.virtual_sources()
        if any(_is_unlimited(source.vspace) for source in sources):
            raise InputError("it is a virtual dataset of unlimited size; name its source files instead")
        require_size(dataset.shape)
        values: Array = np.full(dataset.shape, np.nan, float_type(dataset.dtype))
        for source in sources:
            with Files(self._seen) as files:  # closed in turn, as there may be thousands
                files._copy(_referred(path, source.file_name), source, values, depth)
        return values

    def _raw(self, path: Path, dataset: h5py.Dataset) -> Array:
        """A dataset whose bytes lie in plain files. The library would fill up a short one with zeros."""
        require_size(dataset.shape)
        float_type(dataset.dtype)
        buffer, start = np.empty(dataset.nbytes, np.uint8), 0
        for name, offset, size in dataset.external:
            source, part = _referred(path, name), buffer[start : start + size]
            with source.open("rb") as stream:
                stream.seek(offset)
                if stream.readinto(part.data) < len(part):
                    raise InputError(f"its source {source.name} is cut short")
            self._seen[source], start = None, start + len(part)
        return buffer.view(dataset.dtype).reshape(dataset.shape)

    def _copy(self, path: Path, source: Any, values: Array, depth: int) -> None:
        try:
            path, dataset = self.dataset(path, source.dset_name)
        except OSError as error:
            raise InputError(f"its source {path} is damaged: {error}") from None
        if dataset.is_virtual or dataset.external:
            inner = self.values(path, dataset, depth + 1)
            scratch = self.enter_context(h5py.File(f"nested-{id(inner)}", "w", driver="core", backing_store=False))
            dataset = scratch.create_dataset("values", data=inner)
        selection, extent = source.src_space, dataset.id.get_space()
        if selection.get_select_type() == h5py.h5s.SEL_ALL:
            selection = extent
        elif selection.get_simple_extent_ndims() == dataset.ndim:
            selection.extent_copy(extent)
        fits = selection.shape == dataset.shape and selection.select_valid()
        if not fits or selection.get_select_npoints() != source.vspace.get_select_npoints():
            raise InputError(f"its source {path.name} has the shape {dataset.shape}, which does not fit its place")
        dataset.id.read(source.vspace, selection, values)


def _is_unlimited(space: Any) -> bool:
    is_regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return is_regular and any(h5py.h5s.UNLIMITED in numbers for numbers in space.get_regular_hyperslab())


def _referred(path: Path, name: str) -> Path:
    """The file that the one at `path` refers to. After a move, an absolute name is looked for beside it."""
    if name == ".":
        return path
    candidates = [folder / name for folder in (path.parent, path.resolve().parent)]
    candidates += [path.parent / Path(name).name] if Path(name).is_absolute() else []
    found = next((candidate for candidate in candidates if candidate.exists()), candidates[0])
    try:
        require_file(found)
    except InputError as error:
        raise InputError(f"it refers to another file, but {error}") from None
    return found
