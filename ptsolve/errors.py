"""The failures that ptsolve reports by message rather than by traceback."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

PETSC_OUT_OF_MEMORY = 55
ROUND_OFF_ADVICE = "check the units of equation.kappa, or try fewer elements"


class PtsolveError(Exception):
    """A failure whose message says all that the user needs. `status` is the exit status."""

    status = 1


class InputError(PtsolveError, ValueError):
    """Something the user supplied is wrong. The message has one line per mistake."""

    status = 2


class NotConvergedError(PtsolveError):
    """An iteration missed its tolerance. `solution` holds the last iterate, where there is one."""

    status = 3

    def __init__(self, message: str, solution: object = None) -> None:
        super().__init__(message)
        self.solution = solution


class TerminatedError(PtsolveError):
    """The job was told to stop and has saved a checkpoint."""

    status = 143


def brief(value: object, length: int = 60) -> str:
    """The repr of a value, cut to fit into a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # Python refuses to print huge integers
        text = "a huge value"
    return text if len(text) <= length else text[: length - 1] + "…"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A suggestion to append to a message about a misspelt word, or nothing."""
    matches = get_close_matches(word[:100], list(choices), n=1, cutoff=0.55)
    return f"; did you mean {matches[0]}?" if matches else ""


def report(error: BaseException, where: str = "") -> int:
    """Print the one message for a failure, and return its exit status."""
    if isinstance(error, PtsolveError):
        lines, status = str(error).splitlines(), error.status
    elif isinstance(error, MemoryError) or getattr(error, "ierr", None) == PETSC_OUT_OF_MEMORY:
        lines, status = ["out of memory; use more nodes or fewer elements (see `ptsolve check`)"], 1
    elif isinstance(error, KeyboardInterrupt):
        lines, status = ["interrupted"], 130
    else:
        lines, status = ["unexpected failure", *"".join(traceback.format_exception(error)).splitlines()], 1
    several = isinstance(error, InputError) and len(lines) > 1
    print(f"ptsolve: error: {where}" + "\n  ".join(["in the input:"] * several + lines), file=sys.stderr, flush=True)
    return status
