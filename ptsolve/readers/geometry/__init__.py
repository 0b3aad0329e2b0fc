"""Geometry files of G+Smo and GeoPDEs."""

from __future__ import annotations

from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.readers.geometry.geopdes import parse_geopdes
from ptsolve.readers.geometry.gismo import parse_gismo
from ptsolve.readers.text import read_text
from ptsolve.splines.patch import Patch

LIMIT_MB = 8


def read_patch(path: Path) -> Patch:
    """Read a single patch; the content, not the file's ending, decides the format."""
    text = read_text(path, LIMIT_MB)
    try:
        return parse_gismo(text) if text.lstrip().startswith("<") else parse_geopdes(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
