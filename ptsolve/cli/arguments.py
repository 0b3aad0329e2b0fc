"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import NoReturn

from ptsolve.errors import InputError


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        hints = {
            r"unrecognized.* -n\b|invalid choice: '\d+'": "; the ranks go first: launch/ptsolve -n RANKS …",
            r"unrecognized.* -\w+_": "; PETSc options go last, after --",
            r"required: PROBLEM": "; it comes right after the command",
        }
        hint = next((text for pattern, text in hints.items() if re.search(pattern, message)), "")
        raise InputError(f"{message}{hint} (see `{self.prog} --help`)")


def output_path(text: str) -> Path:
    if text.endswith("/"):
        raise argparse.ArgumentTypeError(f"{text} names a folder; add a file name")
    return Path(text)


def split_words(words: list[str]) -> tuple[list[str], list[str]]:
    """Our arguments, and PETSc's."""
    split = words.index("--") if "--" in words else len(words)
    if strays := [word for word in words[split + 1 :] if word == "-o" or word.startswith("--")]:
        raise InputError(f"{strays[0]} stands after --, where only PETSc's options belong")
    # A leading space keeps argparse from taking the point -1,0 for a flag.
    return [f" {word}" if re.match(r"-[\d.]+,", word) else word for word in words[:split]], words[split + 1 :]


def count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 10**7:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def parser() -> Parser:
    top = Parser(prog="ptsolve", description="Time-parallel parabolic reconstruction and optimal control.")
    top.add_argument("--version", action="store_true", help="name the release and its MPI, PETSc and BLAS")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    def on_problem(name: str, purpose: str, output: str | None) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        sub.add_argument("problem", metavar="PROBLEM", help="a TOML file, or a shipped example's name")
        if output:
            kind = Path if name == "sweep" else output_path
            sub.add_argument("-o", "--output", type=kind, metavar="PATH", help=output)
        sub.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE", help="override a key")
        sub.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        return sub

    def on_result(name: str, purpose: str, output: str) -> argparse.ArgumentParser:
        sub = command(name, purpose)
        sub.add_argument("result", type=Path, metavar="FILE.h5")
        sub.add_argument("-o", "--output", type=Path, metavar="PATH", required=True, help=output)
        sub.add_argument("--times", nargs="+", metavar="T", help="times, apart by commas or spaces")
        return sub

    solve = on_problem("solve", "solve a problem; PETSc options follow --", "the HDF5 result file")
    solve.add_argument("--fresh", action="store_true", help="start anew even if there is a checkpoint")

    check = on_problem("check", "validate a problem; print its sizes and memory", "the output path to check")
    check.add_argument("--ranks", type=count, default=1, metavar="N", help="the ranks of the planned job")
    check.add_argument("--nodes", type=count, default=1, metavar="N", help="the nodes that they spread over")

    example = command("example", "list the shipped examples, or print one")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("--write", type=Path, metavar="FOLDER", help="save it there, with its data files")

    sweep = on_problem("sweep", "solve for each value of a key", "a folder for the results, or a .csv table")
    sweep.add_argument("--over", action="append", required=True, metavar="TABLE.KEY=A,B,C", help="may be repeated")

    fit = on_problem("fit", "fit parameters to the data, and solve with them", "the HDF5 result file")
    names = "any of kappa, reaction, transfer, background, inflow, alpha and persistence"
    fit.add_argument("--parameter", action="extend", nargs="+", required=True, metavar="NAME", help=names)

    on_problem("validate", "score the reconstruction on withheld scans or sensors", None)

    plot = on_result("plot", "draw a result", "a .png, .pdf or .svg picture, or a .gif animation")
    plot.add_argument("--kind", choices=["snapshots", "slices", "cut", "budget", "sensors", "convergence", "animation"])
    plot.add_argument("--slice", metavar="AXIS[=FRACTION]", help="in 3D, the plane to show, as in 3=0.5")
    plot.add_argument("--line", nargs=2, metavar="X,Y", help="the two ends of a cut, in physical coordinates")

    export = on_result("export", "convert a result", ".vtkhdf or .pvd; .nii, .nii.gz, .tif or .npy; .csv by region")
    export.add_argument("--field", choices=["state", "control"], default="state", help="for images")
    export.add_argument("--labels", metavar="IMAGE", help="a segmentation on the grid of the input images")
    export.add_argument("--budget", action="store_true", help="in a .csv, the tracer budget instead of the means")
    return top
