"""Patterns of file names, such as "frames/t*.png"."""

from __future__ import annotations

import glob
import os
import re
from itertools import islice
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.readers.paths import find, spellings

MAX_FILES = 100_000


def matching(name: str, folder: Path) -> list[str] | None:
    """The files that a pattern stands for, sorted as people count; None if `name` is not a pattern.

    `*` and `?` are wildcards. Square brackets are part of the name, unless nothing matches that way.
    """
    if not re.search(r"[*?]|\[.+\]", name) or os.path.exists(find(name, folder)):
        return None
    written = [os.path.expanduser(spelling) for spelling in spellings(name)]
    for pattern in dict.fromkeys([*(spelling.replace("[", "[[]") for spelling in written), *written]):
        found = list(islice(glob.iglob(pattern, root_dir=folder), MAX_FILES + 1))
        if len(found) > MAX_FILES:
            raise InputError(f"{name} matches more than the limit of {MAX_FILES:,} files")
        if found:
            return _counted(found)
    raise InputError(f"{folder / name} does not exist, and matches no file as a pattern")


def _counted(names: list[str]) -> list[str]:
    """2 comes before 10. Whether 1.5 comes before 1.25 depends on what the point means, so that is refused."""
    whole = sorted(names, key=lambda name: _key(name, "[0-9]+"))
    decimal = sorted(names, key=lambda name: _key(name, r"[0-9]+(?:\.[0-9]+)?"))
    for one, other in zip(whole, decimal, strict=True):
        if one != other:
            raise InputError(f"{one} and {other} could be sorted either way; list the files in their order")
    return whole


def _key(name: str, number: str) -> tuple[list[str | tuple[int, str]], str]:
    parts = re.split(f"({number})", name.casefold())
    return [_number_key(part) if k % 2 else part for k, part in enumerate(parts)], name


def _number_key(digits: str) -> tuple[int, str]:
    whole, _, fraction = digits.partition(".")
    return int(whole), fraction.rstrip("0")
