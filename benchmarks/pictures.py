"""Redraws the pictures of the manual from the shipped examples."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

import ptsolve
from ptsolve.arrays import Array
from ptsolve.formulas.formula import Formula
from ptsolve.results.pictures import canvas, draw

DOCS = Path(__file__).parents[1] / "docs"
LARGEST_BYTES = 110_000


def true_source(t: float, x: Array, y: Array) -> Array:
    """That of the example `source`."""
    return 0.1 * np.sin(np.pi * t) / (1 + t) * np.exp(-((x - 1.2) ** 2 + (y - 0.9) ** 2) / (0.04 * (1 + t)))


def source(folder: Path) -> list[Path]:
    """The README's picture, and the example as `plot` draws it."""
    problem, t, line = ptsolve.Problem.read("source"), 0.5, np.linspace(0, 2, 201)
    result, observed = ptsolve.solve(problem), Formula.of("target", problem.describe()["observation"]["target"])
    x, y = np.meshgrid(line, line)
    points = np.column_stack([x.ravel(), y.ravel()])
    found, true = -result.control(t, points).reshape(x.shape), true_source(t, x, y)
    picture = canvas.figure(8.6, 2.75)
    row, place = picture.subplots(1, 3, sharey=True), {"extent": (0, 2, 0, 2), "origin": "lower"}
    picture.colorbar(row[0].imshow(observed(t, (x, y)), **place), ax=row[0])
    for axes, own in (row[1], found), (row[2], true):
        image = axes.imshow(own, "inferno", vmin=0, vmax=true.max(), **place)
    picture.colorbar(image, ax=row[1:])
    for axes, title in zip(row, ("observed temperature", "recovered source", "true source"), strict=True):
        axes.set(title=title, xticks=[0, 1, 2], yticks=[0, 1, 2])
    canvas.save(picture, folder / "source-found.png")
    print(f"source: relative error {np.linalg.norm(found - true) / np.linalg.norm(true):.2%} at t = {t}")
    draw(result, folder / "source.png", None, [0.25, 0.5, 0.75], None, None)
    return [folder / "source-found.png", folder / "source.png"]


def materials(folder: Path) -> list[Path]:
    draw(ptsolve.solve("materials"), folder / "materials.png", None, [10, 30, 50], None, None)
    return [folder / "materials.png"]


def rod(folder: Path) -> list[Path]:
    draw(ptsolve.solve("rod"), folder / "rod.png", None, None, None, None)
    return [folder / "rod.png"]


def brain(folder: Path) -> list[Path]:
    """As in the tutorial of docs/images.md."""
    result = ptsolve.fit("brain", ["kappa", "reaction", "inflow"])
    print(f"brain: fitted {result.summary['fitted']}")
    draw(result, folder / "brain.png", None, [4.4, 12, 23.9, 47.9], (1, 0.5), None)
    draw(result, folder / "brain-budget.png", "budget", None, None, None)
    return [folder / "brain.png", folder / "brain-budget.png"]


EXAMPLES: dict[str, Callable[[Path], list[Path]]] = {own.__name__: own for own in (source, materials, rod, brain)}


def shrink(path: Path) -> None:
    """A palette takes a third of the space, but turns gradients into steps, so only large files get one."""
    with Image.open(path) as image:
        colours = image.convert("RGB")
    colours.save(path, optimize=True)
    if path.stat().st_size > LARGEST_BYTES:
        colours.quantize(256, Image.Quantize.MAXCOVERAGE, 2, dither=Image.Dither.NONE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", nargs="+", choices=list(EXAMPLES), default=list(EXAMPLES))
    parser.add_argument("--folder", type=Path, default=DOCS)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.examples:
        for path in EXAMPLES[name](arguments.folder):
            shrink(path)
            print(f"{path}: {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
