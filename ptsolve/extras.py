"""Optional libraries."""

from __future__ import annotations

import importlib
import sys
from typing import Any

from ptsolve.errors import PtsolveError

PURPOSES = {"nibabel": "NIfTI files", "matplotlib": "pictures"}


def require(module: str) -> Any:
    """Import a module of an optional library, or say how to install that."""
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise PtsolveError(
            f"{PURPOSES[library]} need {library}; install it with: {sys.executable} -m pip install {library}"
        ) from None
