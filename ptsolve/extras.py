"""Optional libraries."""

from __future__ import annotations

import importlib
import sys
from typing import Any

from ptsolve.errors import PtsolveError

PURPOSES = {
    "nibabel": "NIfTI files and other volumes",
    "tifffile": "TIFF files",
    "PIL": "PNG, JPEG and compressed TIFF files",
    "matplotlib": "pictures",
}
PACKAGES = {"PIL": "pillow"}  # where the name to install is not the name to import


def require(module: str) -> Any:
    """Import a module of an optional library, or say how to install that."""
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        package = PACKAGES.get(library, library)
        raise PtsolveError(f"{PURPOSES[library]} need {package}; install it with: {install_command(package)}") from None


def install_command(package: str) -> str:
    return f"{sys.executable} -m pip install {package}"
