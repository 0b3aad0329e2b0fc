"""The commands on a result file: plot and export."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from fnmatch import fnmatchcase
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.readers.image_files import split_dataset
from ptsolve.readers.text import to_number
from ptsolve.results import exports
from ptsolve.results.atomic import check_writable
from ptsolve.results.pictures import draw
from ptsolve.results.result import Result, load


def plot(arguments: Namespace) -> None:
    line = arguments.line and [_numbers([end], "--line") for end in arguments.line]
    times = arguments.times and _numbers(arguments.times, "--times")
    draw(_result(arguments), arguments.output, arguments.kind, times, _plane(arguments.slice), line)


def export(arguments: Namespace) -> None:
    times = arguments.times and _numbers(arguments.times, "--times")
    exports.export(_result(arguments), arguments.output, times, arguments.field, arguments.labels, arguments.budget)


def _result(arguments: Namespace) -> Result:
    check_writable(arguments.output, [arguments.result, Path(getattr(arguments, "labels", None) or arguments.result)])
    result = load(arguments.result)
    if arguments.output.exists() and _is_named_like_input(arguments.output.name, result):
        raise InputError(f"{arguments.output} is named like an input of this result; choose another name")
    if not result.summary["converged"]:
        print(f"warning: {arguments.result} holds an iterate that has not converged", file=sys.stderr)
    return result


def _is_named_like_input(name: str, result: Result) -> bool:
    tables = result.problem
    given = [tables["observation"].get(key) for key in ("images", "mask", "sensors")]
    given += [tables["geometry"].get("mask"), tables["equation"].get("tensor")]
    given += [side["value"].get("table") for side in tables["boundary"].values() if isinstance(side["value"], dict)]
    entries = [entry for own in given for entry in (own if isinstance(own, list) else [own])]
    patterns = [Path(split_dataset(entry)[0]).name for entry in entries if isinstance(entry, str)]
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def _numbers(words: list[str], flag: str) -> list[float]:
    if len(words) > 1 and any(re.search(r"\d,\d", word) for word in words):
        raise InputError(f"{flag}: write decimals with a point, and part numbers by commas or by spaces")
    texts = " ".join(words).replace(",", " ").split()
    numbers = [number for number in map(to_number, texts) if number is not None]
    if not texts or len(numbers) < len(texts):
        raise InputError(f"{flag}: {' '.join(words)!r} is not a list of numbers")
    return numbers


def _plane(text: str | None) -> tuple[int, float | None] | None:
    if text is None:
        return None
    axis, _, position = text.strip().lower().partition("=")
    fraction = to_number(position or "0.5")
    if len(axis) != 1 or axis not in "123xyz" or fraction is None or not 0 <= fraction <= 1:
        raise InputError(f"--slice {text}: expected an axis 1, 2 or 3 and a fraction from 0 to 1, as in 3=0.5")
    return "123xyz".index(axis) % 3, fraction if position else None
