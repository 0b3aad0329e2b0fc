"""The commands that need no MPI: example, check, plot and export; and --version."""

from __future__ import annotations

import json
import re
import sys
from argparse import Namespace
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
    from ptsolve.run.check import check_observed, describe_domain, describe_sizes, notes, sizes
    from ptsolve.spaces.model import discretise

    ranks, per_node = arguments.ranks, -(-arguments.ranks // arguments.nodes)
    problem = read_problem(
        arguments, arguments.output, lambda p: memory.check_memory(p, discretise(p), ranks, per_node)
    )
    model = discretise(problem)
    check_observed(problem, model)
    needed, warnings = memory.estimate(problem, model, ranks) / memory.MB, notes(problem, model, ranks)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if arguments.json:
        print(
            json.dumps(
                sizes(model)
                | {
                    "ranks": ranks,
                    "estimated_memory_mb": needed,
                    "warnings": warnings,
                    "understood": list(problem.account),
                }
            )
        )
    else:
        print(f"{arguments.problem} is valid", describe_domain(problem), *problem.account, sep="\n")
        print(describe_sizes(model))
        print(f"estimated memory: {needed:.0f} MB per rank on {ranks} rank{'s' * (ranks > 1)}")


def plot(arguments: Namespace) -> None:
    from ptsolve.results.pictures import draw

    line = arguments.line and [_numbers([end], "--line") for end in arguments.line]
    times = arguments.times and _numbers(arguments.times, "--times")
    draw(_result(arguments), arguments.output, arguments.kind, times, _plane(arguments.slice), line)


def export(arguments: Namespace) -> None:
    from ptsolve.results import exports

    times = arguments.times and _numbers(arguments.times, "--times")
    exports.export(_result(arguments), arguments.output, times, arguments.field, arguments.labels)


def _result(arguments: Namespace) -> Result:
    from ptsolve.results.atomic import check_writable
    from ptsolve.results.result import load

    check_writable(arguments.output, [arguments.result, Path(getattr(arguments, "labels", None) or arguments.result)])
    result = load(arguments.result)
    if arguments.output.exists() and arguments.output.name in _input_names(result):
        raise InputError(f"{arguments.output} is named like an input of this result; choose another name")
    if not result.summary["converged"]:
        print(f"warning: {arguments.result} holds an iterate that has not converged", file=sys.stderr)
    return result


def _input_names(result: Result) -> set[str]:
    given = [result.problem["observation"].get(key) for key in ("images", "mask", "sensors")]
    names = [name for entry in given for name in (entry if isinstance(entry, list) else [entry])]
    return {Path(name).name for name in names if isinstance(name, str)}


def _numbers(words: list[str], flag: str) -> list[float]:
    if len(words) > 1 and any(re.search(r"\d,\d", word) for word in words):
        raise InputError(f"{flag}: write decimals with a point, and part numbers by commas or by spaces")
    texts = " ".join(words).replace(",", " ").split()
    numbers = [number for number in map(to_number, texts) if number is not None]
    if not texts or len(numbers) < len(texts):
        raise InputError(f"{flag}: {' '.join(words)!r} is not a list of numbers")
    return numbers


def _plane(text: str | None) -> tuple[int, float] | None:
    if text is None:
        return None
    axis, _, position = text.strip().lower().partition("=")
    fraction = to_number(position or "0.5")
    if len(axis) != 1 or axis not in "123xyz" or fraction is None or not 0 <= fraction <= 1:
        raise InputError(f"--slice {text}: expected an axis 1, 2 or 3 and a fraction from 0 to 1, as in 3=0.5")
    return "123xyz".index(axis) % 3, fraction
