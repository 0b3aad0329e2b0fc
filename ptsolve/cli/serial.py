"""The commands that need no MPI: example, check, plot and export; and --version."""

from __future__ import annotations

import json
import re
import sys
from argparse import Namespace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING

from ptsolve import examples
from ptsolve.errors import InputError, PtsolveError
from ptsolve.readers.text import to_number
from ptsolve.run import runtime
from ptsolve.version import __version__

if TYPE_CHECKING:
    from ptsolve.results.result import Result


def version() -> None:
    print(f"ptsolve {__version__}")
    try:
        runtime.start_petsc(runtime.world())
    except PtsolveError as error:
        print(error)
        return
    print("\n".join(f"{name:<9}{text}" for name, text in runtime.library_versions().items() if name != "ptsolve"))


def example(arguments: Namespace) -> None:
    if arguments.name is None:
        if arguments.write:
            raise InputError("--write needs the name of an example")
        for name in examples.names():
            print(f"{name:<12}{examples.text(name).splitlines()[0].lstrip('# ')}")
    elif arguments.write is None:
        print(examples.text(arguments.name), end="")
    else:
        from ptsolve.examples.writing import write_example

        print("\n".join(map(str, write_example(arguments.name, arguments.write))))


def check(arguments: Namespace) -> None:
    from ptsolve.cli.problems import read_problem
    from ptsolve.run import memory
    from ptsolve.run.arrangement import arrange, check_size
    from ptsolve.run.check import check_observed, describe_domain, describe_sizes, notes, sizes
    from ptsolve.spaces.model import discretise

    ranks, per_node = arguments.ranks, -(-arguments.ranks // arguments.nodes)
    problem = read_problem(arguments, arguments.output, lambda p: check_size(p, discretise(p), ranks, per_node))
    model = discretise(problem)
    check_observed(problem, model)
    grid = arrange(problem, model, ranks, per_node)
    needed, warnings = (
        memory.estimate(problem, model, ranks, grid.space_ranks) / memory.MB,
        notes(problem, model, grid.time_ranks),
    )
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if arguments.json:
        print(
            json.dumps(
                sizes(model)
                | {
                    "ranks": ranks,
                    "space_ranks": grid.space_ranks,
                    "estimated_memory_mb": needed,
                    "warnings": warnings,
                    "understood": list(problem.account),
                }
            )
        )
    else:
        print(f"{arguments.problem} is valid", describe_domain(problem), *problem.account, sep="\n")
        print(describe_sizes(model))
        print(f"estimated memory: {needed:.0f} MB per rank on {grid}")


def plot(arguments: Namespace) -> None:
    from ptsolve.results.pictures import draw

    line = arguments.line and [_numbers([end], "--line") for end in arguments.line]
    times = arguments.times and _numbers(arguments.times, "--times")
    draw(_result(arguments), arguments.output, arguments.kind, times, _plane(arguments.slice), line)


def export(arguments: Namespace) -> None:
    from ptsolve.results import exports

    times = arguments.times and _numbers(arguments.times, "--times")
    exports.export(_result(arguments), arguments.output, times, arguments.field, arguments.labels, arguments.budget)


def _result(arguments: Namespace) -> Result:
    from ptsolve.results.atomic import check_writable
    from ptsolve.results.result import load

    check_writable(arguments.output, [arguments.result, Path(getattr(arguments, "labels", None) or arguments.result)])
    result = load(arguments.result)
    if arguments.output.exists() and _is_named_like_input(arguments.output.name, result):
        raise InputError(f"{arguments.output} is named like an input of this result; choose another name")
    if not result.summary["converged"]:
        print(f"warning: {arguments.result} holds an iterate that has not converged", file=sys.stderr)
    return result


def _is_named_like_input(name: str, result: Result) -> bool:
    from ptsolve.readers.image_files import split_dataset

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
