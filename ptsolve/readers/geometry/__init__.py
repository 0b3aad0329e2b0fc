"""Geometry files of G+Smo, GeoPDEs and GoTools. The content of a file, not its ending, decides the format."""

from __future__ import annotations

import re
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.readers.geometry.geopdes import parse_geopdes
from ptsolve.readers.geometry.gismo import parse_gismo
from ptsolve.readers.geometry.gotools import is_gotools, parse_gotools
from ptsolve.readers.geometry.records import to_patches
from ptsolve.readers.text import read_text, require_file
from ptsolve.splines.domain import Domain

LIMIT_MB = 8
EXPORT = "write the geometry as text with `nrbexport` of the NURBS toolbox"
CONVERT = "use B-spline or NURBS patches in G+Smo XML, GeoPDEs text or GoTools .g2"
FOREIGN = {  # by their first bytes
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB .mat file; {EXPORT}",
    rb"Octave-1-[LB]|# Created by Octave.*\s+# name:": f"an Octave .mat file; {EXPORT}",
    rb"ISO-10303-21": f"a STEP file; {CONVERT}",
    rb".{72}S[ 0]{6}1\r?\n": f"an IGES file; {CONVERT}",
    rb"3D Geometry File Format": f"a Rhino .3dm file; {CONVERT}",
    rb"\$MeshFormat": f"a Gmsh mesh; {CONVERT}",
    rb"\x1f\x8b": "compressed with gzip; unpack it first",
}


def read_domain(path: Path) -> Domain:
    """Read one or more patches, and glue them where their sides coincide."""
    text = _text(path)
    parse = parse_gismo if text.lstrip().startswith("<") else parse_gotools if is_gotools(text) else parse_geopdes
    try:
        nets, listing = parse(text)
        return Domain.of(to_patches(nets), listing)
    except InputError as error:
        note = " (patches count from 0, in the order of the file)" if re.search(r"patch [0-9]", str(error)) else ""
        raise InputError(f"{path}: {error}{note}") from None


def _text(path: Path) -> str:
    require_file(path)
    with path.open("rb") as file:
        start = file.read(512)
    for signature, what in FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"{path} is {what}")
    return read_text(path, LIMIT_MB)
