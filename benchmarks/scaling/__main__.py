"""Strong or weak scaling. Each run leaves its summary in FOLDER, and `report` draws what is there.

Weak scaling refines time and each direction of space alike, so that the elements grow with the ranks.
"""

from __future__ import annotations

import argparse
import json
import shlex
from math import prod
from pathlib import Path

from benchmarks import harness
from benchmarks.scaling.jobs import job_script
from benchmarks.scaling.report import report
from ptsolve import Problem, PtsolveError
from ptsolve.cli.problems import changes


def refined(problem: Problem, factor: int) -> dict[str, object]:
    """About so many times the elements. A mask keeps its voxels, and gets them all in time."""
    if problem.mask:
        return {"discretization.time_elements": factor * problem.time_elements}
    elements = [round(count * factor ** (1 / (1 + len(problem.elements)))) for count in problem.elements]
    steps = round(factor * problem.time_elements * prod(problem.elements) / prod(elements))
    return {"discretization.elements": elements, "discretization.time_elements": steps}


def commands(arguments: argparse.Namespace) -> dict[int, list[str]]:
    """The arguments of `ptsolve` for each number of ranks."""
    problem = Problem.read(arguments.problem, changes(arguments))
    source = str(Path(arguments.problem).resolve()) if Path(arguments.problem).is_file() else arguments.problem
    words = ["solve", source, "--json", *(word for text in arguments.set for word in ("--set", text))]
    return {
        n: [*words, *harness.settings(refined(problem, n if arguments.kind == "weak" else 1))] for n in arguments.ranks
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["strong", "weak", "report"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--problem", default="annulus")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--jobs", choices=["slurm", "pbs"], help="write job scripts instead of running here")
    parser.add_argument("--ranks-per-node", type=int, default=16)
    arguments = parser.parse_args()
    if arguments.kind != "report":
        if not arguments.jobs and max(arguments.ranks) > harness.cores():
            parser.error(f"there are {harness.cores()} cores here; timings on more ranks would not show scaling")
        arguments.folder.mkdir(parents=True, exist_ok=True)
        for ranks, words in commands(arguments).items():
            summary = arguments.folder.resolve() / f"{arguments.kind}-{ranks}.json"
            if arguments.jobs:
                script = summary.with_suffix(".sh")
                script.write_text(job_script(arguments.jobs, ranks, arguments.ranks_per_node, words, summary))
                print("sbatch" if arguments.jobs == "slurm" else "qsub", shlex.quote(str(script)))
            else:
                summary.write_text(json.dumps(harness.timed("ptsolve", ranks, *words)))
    if not arguments.jobs:
        print(report(arguments.folder))


if __name__ == "__main__":
    try:
        main()
    except PtsolveError as error:
        raise SystemExit(error) from None
