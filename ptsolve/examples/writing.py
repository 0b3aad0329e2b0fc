"""Saves an example to a folder, with the data files that it needs."""

from __future__ import annotations

from pathlib import Path

from ptsolve import examples
from ptsolve.errors import InputError
from ptsolve.examples import brain, materials, rod, tracer

WITH_DATA = {"brain": brain.files, "materials": materials.files, "rod": rod.files, "tracer": tracer.files}


def write_example(name: str, folder: Path) -> list[Path]:
    """Returns the paths. No file with other contents is overwritten."""
    name = name.lower()
    contents = WITH_DATA[name]() if name in WITH_DATA else {Path(f"{name}.toml"): examples.text(name).encode()}
    files = {folder / file: content for file, content in contents.items()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} exists and differs from the example's; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return list(files)
