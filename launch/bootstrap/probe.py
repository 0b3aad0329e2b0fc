"""Asks a Python about its petsc4py."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from bootstrap.commands import SHORT_SECONDS, CommandError, SetupError, run

PROGRAM = """
import json, os, re, sys, petsc4py, numpy
from petsc4py import PETSc
assert PETSc.Sys.getVersion() >= (3, 18), "PETSc is older than 3.18"
assert PETSc.ScalarType is numpy.float64, "PETSc is not built for real double precision"
folders = [os.path.dirname(petsc4py.__path__[0])] + [p for p in sys.path if p.endswith("-packages")]
maps = open("/proc/self/maps").read() if os.path.exists("/proc/self/maps") else ""
libmpi = re.search(r"/.*/libmpi(ch)?[.]so.*", maps)
numpy_release = [int(part) for part in numpy.__version__.split(".")[:2]]
print("\\nfound", json.dumps({"numpy": numpy_release, "folders": folders, "libmpi": libmpi and libmpi[0]}))
"""


@dataclass(frozen=True)
class Found:
    """NumPy's major and minor release; the folders of petsc4py and of what it imports; PETSc's MPI library."""

    numpy: list[int]
    folders: list[str]
    libmpi: str | None


def probe(python: str | Path, **environment: str) -> Found:
    """Raises SetupError with the reason if there is no usable petsc4py."""
    try:
        printed = run(python, "-c", PROGRAM, seconds=SHORT_SECONDS, **environment)
    except CommandError as error:
        raise SetupError(f"{python} has no usable petsc4py: {error.reason}") from None
    return Found(**json.loads(printed.rpartition("\nfound ")[2].splitlines()[0]))
