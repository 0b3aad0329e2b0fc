"""From a command's arguments to its problem."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ptsolve.errors import InputError, brief
from ptsolve.problem.files import override, parse_value, read_tables
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.problem import Problem
from ptsolve.run.destination import check_output


def assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or "." not in key:
        raise InputError(f"{flag} {brief(text)}: expected TABLE.KEY=VALUE, as in objective.alpha=1e-3")
    return key.strip().lower(), value


def changes(arguments: Namespace) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in (assignment(text, "--set") for text in arguments.set)}


def given(arguments: Namespace) -> tuple[dict[str, Any], Path]:
    """The problem's tables with the changes, and the folder that their paths are relative to."""
    changed, (tables, folder) = changes(arguments), read_tables(arguments.problem)
    return override(tables, changed), folder


@contextmanager
def checking_output(arguments: Namespace, output: Path | None) -> Iterator[Callable[[Problem], None]]:
    """Around the reading of the problem: one error names all that is wrong there and with the output path.

    The function that it gives takes the problem, whose inputs and checkpoint the path is then compared with.
    """
    mistakes, problems = Mistakes(), list[Problem]()
    with mistakes.at(""):
        yield problems.append
    if output:
        with mistakes.at("output"):
            resume = arguments.command != "fit" and not getattr(arguments, "fresh", False)
            check_output(output, problems[0] if problems else None, [Path(arguments.problem)], resume)
    mistakes.raise_any()


def split_values(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    pieces, depth, quote = [""], 0, ""
    for character in text:
        if quote or character in "\"'":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "([") - (character in ")]")
        if character == "," and not depth and not quote:
            pieces.append("")
        else:
            pieces[-1] += character
    return [piece.strip() for piece in pieces if piece.strip()]
