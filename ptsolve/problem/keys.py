"""The fields of a table: each carries its default and its reader."""

from __future__ import annotations

from dataclasses import MISSING, field
from typing import Any

from ptsolve.problem import values as v

MAX_LEVEL = 12
MAX_ELEMENTS = 2**MAX_LEVEL


def key(reader: v.Reader, default: Any = MISSING) -> Any:
    return field(default=default, metadata={"reader": reader})


def formula(default: Any, *keywords: str, table: v.Reader | None = None) -> Any:
    """A key that holds a formula, one of the `keywords`, or what `table` reads from a table."""
    return field(default=default, metadata={"keywords": keywords, "table": table})
