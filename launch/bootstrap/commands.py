"""Running the commands of set-up, apart from any job that set-up itself was started in."""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[2]
# With these, a probe would try to join the job's ranks, and a trial mpiexec would go to its nodes.
JOB_VARIABLES = ("SLURM_", "PBS_", "LSB_", "PE_HOSTFILE", "PMI_", "PMIX_RANK", "PMIX_NAMESPACE", "PMIX_SERVER_")
SHORT_SECONDS = 120


class SetupError(Exception):
    """A step failed; the message says which, and what to do."""


class CommandError(SetupError):
    """`reason` is one line of the command's output; the message has the last forty."""

    def __init__(self, command: tuple[str | Path, ...], printed: str) -> None:
        super().__init__("\n".join([f"`{shlex.join(map(str, command))}` failed:", *printed.splitlines()[-40:]]))
        self.reason = telling_line(printed)


def say(message: str) -> None:
    print(f"ptsolve set-up: {message}", file=sys.stderr, flush=True)


def telling_line(printed: str) -> str:
    """The end of a traceback, else the first sentence, with the particulars that Open MPI lists below it."""
    lines = [line.strip("= \t") if line.strip("-*= ") else "" for line in printed.splitlines()]
    text = "\n".join(lines).strip()
    if "Traceback (most recent call last)" in text:
        raised = [line for line in lines if line.partition(":")[0].endswith("Error")]
        return (raised or text.splitlines())[-1]
    sentence = " ".join(text.partition("\n\n")[0].split()).partition(". ")[0]
    particulars = dict.fromkeys(re.findall(r"(?m)^(?:Host|Node|Framework|Component|Executable): .*", text))
    return textwrap.shorten("; ".join([sentence, *particulars]), 300, placeholder=" …") or "it printed nothing"


def run(*command: str | Path, seconds: float | None = None, **environment: str) -> str:
    """All that a command prints. Raises CommandError if it fails."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(JOB_VARIABLES)}
    return run_in(inherited | environment, command, seconds)


def run_in(environment: dict[str, str], command: tuple[str | Path, ...], seconds: float | None) -> str:
    try:
        process = subprocess.Popen(
            command,
            cwd=Path(__file__).parent,  # not the user's folder, whose files could shadow modules
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise CommandError(command, f"{command[0]}: {error.strerror}") from None
    try:
        printed = process.communicate(timeout=seconds)[0]
    except subprocess.TimeoutExpired:
        process.terminate()  # unlike SIGKILL, this lets an mpiexec end its ranks
        raise CommandError(command, f"no answer within {seconds:g} seconds") from None
    if process.returncode:
        raise CommandError(command, printed)
    return printed


def output(*command: str | Path, **environment: str) -> str | None:
    """What a short command prints, or None if it fails."""
    try:
        return run(*command, seconds=SHORT_SECONDS, **environment)
    except CommandError:
        return None


def pip(venv: Path, *arguments: str, **environment: str) -> None:
    run(venv / "bin/python", "-m", "pip", "--disable-pip-version-check", *arguments, seconds=None, **environment)
