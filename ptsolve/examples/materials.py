"""The files of the example `materials`."""

from __future__ import annotations

from pathlib import Path

from ptsolve import examples

SHIPPED = "example:bracket"
GEOMETRY = Path(__file__).with_name("bracket.txt")


def files() -> dict[Path, bytes]:
    problem = examples.text("materials").replace(f'"{SHIPPED}"', f'"{GEOMETRY.name}"'.ljust(len(SHIPPED) + 2))
    return {Path("materials.toml"): problem.encode(), Path(GEOMETRY.name): GEOMETRY.read_bytes()}
