"""SIGUSR1 asks for a checkpoint, SIGTERM for a checkpoint and a stop. The iteration polls for them."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

received: set[int] = set()


def _note(number: int, _: object) -> None:
    received.add(number)


def survive_usr1() -> None:
    """Its default action kills; a warning from the batch system during set-up must not."""
    signal.signal(signal.SIGUSR1, _note)


@contextmanager
def deferred() -> Iterator[None]:
    """Only note the two signals. A SIGTERM that nobody has taken from `received` acts at the end."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.signal(number, _note) for number in (signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        pending = signal.SIGTERM in received
        received.discard(signal.SIGTERM)
    if pending:
        signal.raise_signal(signal.SIGTERM)
