"""What a fit has evaluated so far. A fit that was stopped runs through the same steps again, and finds them done."""

from __future__ import annotations

import json
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ptsolve.errors import TerminatedError
from ptsolve.parallel.ranks import Ranks
from ptsolve.run import signals
from ptsolve.run.job import Job


class Journal:
    """A file of JSON lines beside the output: the fit's `identity`, then a key and a value for each evaluation.

    Without an output there is no file. The methods are collective, and rank 0's values hold for all ranks.
    """

    def __init__(self, output: Path | None, identity: Callable[[], Any], job: Job) -> None:
        self._job, self._entries = job, dict[str, Any]()
        self.path = output.with_name(output.name + ".fit-checkpoint") if output else None
        self._writes = self.path is not None and job.comm.rank == 0
        if self._writes:
            self._heading = json.dumps(identity())
            self._entries = self._read()
        self._entries = job.comm.bcast(self._entries)
        if self._entries:
            job.progress.say(f"resuming from {self.path} after {len(self._entries)} evaluations")

    def _read(self) -> dict[str, Any]:
        """Nothing if the file is another fit's. A line that a kill has cut short is passed over."""
        assert self.path
        entries: dict[str, Any] = {}
        with suppress(OSError):
            heading, *lines = self.path.read_text(errors="replace").split("\n")
            for line in lines if heading == self._heading else ():
                with suppress(ValueError, TypeError):
                    entries.update([json.loads(line)])
        return entries

    def __call__(self, key: Any, evaluate: Callable[[], Any]) -> Any:
        """The value under a key, both in the terms of JSON."""
        if (text := json.dumps(key)) not in self._entries:
            value = self._job.comm.bcast(evaluate())
            self._append(json.dumps([text, value]))
            self._entries[text] = value
            self.poll()
        return self._entries[text]

    def _append(self, line: str) -> None:
        if not (self._writes and self.path):
            return
        try:
            with self.path.open("a" if self._entries else "w") as file:
                file.write(f"{'' if self._entries else self._heading}\n{line}")
        except OSError as error:
            self._writes = False
            self._job.progress.warn(f"going on without a checkpoint: cannot write {self.path}: {error.strerror}")

    def poll(self) -> None:
        """Stop if any rank has had a SIGTERM."""
        if self.path and Ranks(self._job.comm).largest(signal.SIGTERM in signals.received):
            raise TerminatedError(f"stopped by SIGTERM; the same command resumes from {self.path}")

    def remove(self) -> None:
        if self.path and self._job.comm.rank == 0:
            self.path.unlink(missing_ok=True)
