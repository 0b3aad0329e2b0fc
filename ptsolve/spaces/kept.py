"""Pieces that last from one solve of a study to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Kept:
    """Each slot holds one value, which is built again when its key changes."""

    def __init__(self) -> None:
        self._slots: dict[str, tuple[Any, Any]] = {}

    def __call__(self, slot: str, key: Any, build: Callable[[], Value]) -> Value:
        if slot not in self._slots or self._slots[slot][0] != key:
            self._slots.pop(slot, None)
            self._slots[slot] = key, build()
        return self._slots[slot][1]

    def copy(self) -> Kept:
        """For a side calculation, whose pieces must not displace these."""
        other = Kept()
        other._slots = dict(self._slots)
        return other
