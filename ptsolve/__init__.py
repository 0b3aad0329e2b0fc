"""A time-parallel solver for parabolic reconstruction and optimal control.

The names in `__all__` are the public API; docs/python.md describes them. They are imported on first use,
so that the command line can limit threads before NumPy loads, and `load` works without MPI.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ptsolve.errors import InputError, NotConvergedError, PtsolveError
from ptsolve.parallel.uncaught import abort_on_uncaught as _abort_on_uncaught
from ptsolve.version import __version__

if TYPE_CHECKING:
    from ptsolve.api import fit, solve, validate
    from ptsolve.problem.problem import Problem
    from ptsolve.results.result import Result, load
    from ptsolve.splines.patch import Patch

__all__ = [
    "InputError",
    "NotConvergedError",
    "Patch",
    "Problem",
    "PtsolveError",
    "Result",
    "__version__",
    "fit",
    "load",
    "solve",
    "validate",
]

_HOMES = {
    "Patch": "splines.patch",
    "Problem": "problem.problem",
    "Result": "results.result",
    "load": "results.result",
    "fit": "api",
    "solve": "api",
    "validate": "api",
}

_abort_on_uncaught()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ptsolve' has no attribute {name!r}")
    return getattr(import_module(f"ptsolve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
