"""Collects what is wrong with a problem, so that one run reports all of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ptsolve.errors import InputError

SHOWN = 40


class Mistakes:
    def __init__(self) -> None:
        self.keys: list[str] = []
        self.messages: list[str] = []

    def add(self, key: str, message: str) -> None:
        self.keys.append(key)
        self.messages.append(message if message.startswith(f"{key}: ") or not key else f"{key}: {message}")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Record an InputError from the block under `key`, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.add(key, str(error))

    def clean(self, *prefixes: str) -> bool:
        """Whether these keys or tables can be relied on in further checks."""
        return not any(key.startswith(prefixes) for key in self.keys)

    def raise_any(self) -> None:
        messages = list(dict.fromkeys(self.messages))
        if len(messages) > SHOWN:
            messages[SHOWN:] = [f"and {len(messages) - SHOWN} more"]
        if messages:
            raise InputError("\n".join(messages))
