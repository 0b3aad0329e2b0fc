"""Whether a result may be written to a path, and whose checkpoint lies beside it. No MPI and no PETSc."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.problem.problem import Problem
from ptsolve.results import hdf5
from ptsolve.results.atomic import check_writable


def checkpoint_path(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoint")


def check_output(output: Path, problem: Problem | None, inputs: Iterable[Path] = (), resume: bool = True) -> None:
    """Refuse a path that cannot be written, and a checkpoint there that belongs to another problem."""
    check_writable(output, [*inputs, *(problem.input_files() if problem else ())])
    if _is_someone_elses(output):
        raise InputError(f"{output} exists and is not a ptsolve result; remove it or choose another name")
    checkpoint = checkpoint_path(output)
    if problem and resume and checkpoint.exists():
        advice = "delete it, choose another output, or pass --fresh"
        try:
            fingerprint = hdf5.read_summary(checkpoint)["fingerprint"]
        except InputError as error:
            raise InputError(f"the checkpoint {error}; {advice}") from None
        if fingerprint != in_form_of(fingerprint, problem).fingerprint():
            raise InputError(f"the checkpoint {checkpoint} belongs to a different problem; {advice}")


def in_form_of(fingerprint: str, problem: Problem) -> Problem:
    """The problem in the strong form, if it leaves the form open and that is what a checkpoint holds; else itself."""
    if problem.leaves_form_open and fingerprint != problem.fingerprint():
        with suppress(InputError):
            if (strong := problem.replace({"discretization.form": "strong"})).fingerprint() == fingerprint:
                return strong
    return problem


def _is_someone_elses(path: Path) -> bool:
    """An unreadable file that is named like a result counts as a damaged one, and may be replaced."""
    try:
        hdf5.read_summary(path)
    except InputError as error:
        is_named_alike = path.suffix.lower() in (".h5", ".hdf5")
        has_content = path.exists() and path.stat().st_size > 0
        return has_content and (isinstance(error, hdf5.ForeignFileError) or not is_named_alike)
    return False
