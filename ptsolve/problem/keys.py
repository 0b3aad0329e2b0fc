"""The fields of a table: each carries its default and its reader."""

from __future__ import annotations

from dataclasses import MISSING, field
from typing import Any

from ptsolve.problem import values as v

MAX_LEVEL = 12
MAX_ELEMENTS = 2**MAX_LEVEL


def key(reader: v.Reader, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"reader": reader})


def formula(default: Any, keyword: str | None = None) -> Any:
    """A key that holds a formula, or the one word `keyword`."""
    return field(default=default, metadata={"keyword": keyword})
