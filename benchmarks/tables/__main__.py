"""Recompute Tables 1 to 5 and print each cell as: printed / authors' conventions / ours.

The cells are dealt to the ranks. Each is saved as it finishes, so a stopped run resumes.
"""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import suppress
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

from benchmarks.tables.printed import Cell, Setting, cells
from ptsolve.run.launch import job_on
from ptsolve.run.runtime import start_petsc, world

Figures = dict[Setting, dict[str, float]]


def saved(journal: Path) -> Figures:
    figures = {}
    for line in journal.read_text().splitlines() if journal.exists() else ():
        with suppress(ValueError):  # a line cut short by a kill
            entry = json.loads(line)
            figures[Setting(**entry["setting"])] = entry["figures"]
    return figures


def compute_missing(settings: list[Setting], journal: Path) -> None:
    comm = world()
    start_petsc(comm)
    from mpi4py import MPI

    from benchmarks.tables.conventions import compute

    known = comm.bcast(saved(journal))
    missing = sorted(set(settings) - known.keys(), key=lambda s: (s.level, s.degree, s.kappa, repr(s)))
    with job_on(MPI.COMM_SELF, False) as job:
        for setting in missing[comm.rank :: comm.size]:
            figures = compute(setting, job)
            with journal.open("a") as stream:
                stream.write("\n" + json.dumps({"setting": asdict(setting), "figures": figures}))
            print(f"{len(saved(journal))} cells done", file=sys.stderr, flush=True)
    comm.Barrier()


def missed(cell: Cell, figures: dict[str, float]) -> bool:
    """Iterations within 3 or 10% from level 4 on, conditions within 5%; multigrid no worse than printed."""
    gap = abs(figures["authors"] - cell.printed)
    if cell.setting.formulation == "condensed":
        return gap > 0.05 * cell.printed
    if cell.table == 5 and figures["ours"] > cell.printed:
        return True
    return cell.setting.blocks == "cholesky" and cell.setting.level >= 4 and gap > max(3, cell.printed / 10)


def markdown(chosen: list[Cell], figures: Figures) -> str:
    def text(cell: Cell) -> str:
        values = (cell.printed, figures[cell.setting]["authors"], figures[cell.setting]["ours"])
        shown = " / ".join(f"{v:.2f}" if cell.setting.formulation == "condensed" else f"{v:d}" for v in values)
        return f"**{shown}**" if missed(cell, figures[cell.setting]) else shown

    lines = []
    for table, group in dict.fromkeys((cell.table, cell.group) for cell in chosen):
        part = [cell for cell in chosen if (cell.table, cell.group) == (table, group)]
        columns = list(dict.fromkeys(cell.column for cell in part))
        lines += ["", f"Table {table}, {group}", "", "| | " + " | ".join(columns) + " |"]
        lines.append("|---" * (len(columns) + 1) + "|")
        lines += [f"| {row} | " + " | ".join(map(text, same)) + " |" for row, same in groupby(part, lambda c: c.row)]
    count = sum(missed(cell, figures[cell.setting]) for cell in chosen)
    return "\n".join([*lines, "", f"{count} of {len(chosen)} cells (in bold) miss their tolerance."])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the cells up to level 4 and degree 3")
    parser.add_argument("--tables", type=int, nargs="+", choices=range(1, 6), default=range(1, 6))
    parser.add_argument("--journal", type=Path, default=Path("tables.jsonl"), help="where cells are saved")
    arguments = parser.parse_args()
    chosen = [cell for cell in cells() if cell.table in arguments.tables]
    if arguments.quick:
        chosen = [cell for cell in chosen if cell.setting.level <= 4 and cell.setting.degree <= 3]
    compute_missing([cell.setting for cell in chosen], arguments.journal)
    if world().rank == 0:
        print(
            "Each cell: printed / authors' conventions / ours.",
            markdown(chosen, saved(arguments.journal)),
            sep="\n",
        )


if __name__ == "__main__":
    main()
