"""The command `check`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace

from ptsolve.cli.problems import checking_output, given
from ptsolve.problem.problem import Problem
from ptsolve.run import memory
from ptsolve.run.arrangement import arrange
from ptsolve.run.check import check_observed, describe_domain, describe_sizes, notes, sizes
from ptsolve.spaces.model import discretise


def check(arguments: Namespace) -> None:
    ranks, per_node = arguments.ranks, -(-arguments.ranks // arguments.nodes)
    with checking_output(arguments, arguments.output) as compare_with:
        compare_with(problem := Problem(*given(arguments)))
        model = discretise(problem)
        grid = arrange(problem, model, ranks, per_node)
        memory.check_memory(problem, model, ranks, per_node, grid.space_ranks)
    check_observed(problem, model)
    needed = memory.estimate(problem, model, ranks, grid.space_ranks) / memory.MB
    warnings = notes(problem, model, grid.time_ranks)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if arguments.json:
        plan = {"ranks": ranks, "space_ranks": grid.space_ranks, "estimated_memory_mb": needed}
        print(json.dumps(sizes(model) | plan | {"warnings": warnings, "understood": list(problem.account)}))
    else:
        print(f"{arguments.problem} is valid", describe_domain(problem), *problem.account, sep="\n")
        print(describe_sizes(model))
        print(f"estimated memory: {needed:.0f} MB per rank on {grid}")
