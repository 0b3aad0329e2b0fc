"""What a run says while it works: plain lines in a log, a live bar on a terminal."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

LINE_SECONDS = 5.0
BAR_WIDTH = 24


class Progress:
    """Times the phases and collects warnings on every rank; writes to standard error if it `speaks`."""

    def __init__(self, speaks: bool = False, warns: bool = False, started: float | None = None) -> None:
        self.speaks, self._warns = speaks, warns
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []
        self.started = self._spoke = time.perf_counter() if started is None else started
        self._phases: list[str] = []
        self._live = os.environ.get("PTSOLVE_PROGRESS", "bar" if sys.stderr.isatty() else "lines") == "bar"
        self._bar_shown = False

    def say(self, line: str) -> None:
        if self.speaks:
            self._clear_bar()
            print(line, file=sys.stderr, flush=True)
            self._spoke = time.perf_counter()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.say(f"warning: {message}")
            if self._warns and not self.speaks:
                warnings.warn(message, stacklevel=2)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a phase. One inside another counts towards the outer one only."""
        start = time.perf_counter()
        self._phases.append(name)
        self.step(0, "")
        try:
            yield
        finally:
            self._phases.pop()
            self._clear_bar()
        if not self._phases:
            self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
            self.say(f"  {name:<16}{time.perf_counter() - start:8.2f} s")

    @contextmanager
    def muted(self) -> Iterator[None]:
        """For the many solves of a study. Warnings are said when it ends."""
        speaks, known, self.speaks = self.speaks, len(self.warnings), False
        warns, self._warns = self._warns, self._warns and not speaks
        try:
            yield
        finally:
            self.speaks, self._warns = speaks, warns
            for message in self.warnings[known:]:
                self.say(f"warning: {message}")

    def step(self, fraction: float, detail: str) -> None:
        """Show how far the current phase is."""
        if not self.speaks or not self._phases:
            return
        fraction = min(max(fraction, 0), 1)
        if self._live:
            bar = ("#" * round(fraction * BAR_WIDTH)).ljust(BAR_WIDTH, "-")
            print(f"\r  {self._phases[0]:<16}[{bar}] {detail}\x1b[K", end="", file=sys.stderr, flush=True)
            self._bar_shown = True
        elif time.perf_counter() - self._spoke > LINE_SECONDS:
            self.say(f"  {self._phases[0]:<16}{fraction:8.0%}   {detail}")

    def _clear_bar(self) -> None:
        if self._bar_shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._bar_shown = False

    def timings(self) -> dict[str, float]:
        return {"total": time.perf_counter() - self.started, **self.seconds}

    def restart(self) -> None:
        self.started, self.seconds = time.perf_counter(), {}
