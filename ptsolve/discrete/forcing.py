"""The right-hand side of the equation in the control space: the source, and κ·g·δ for each flux side."""

from __future__ import annotations

from collections.abc import Mapping

from ptsolve.arrays import Array
from ptsolve.discrete.model import Model
from ptsolve.discrete.samples import Products, Samples
from ptsolve.formulas.formula import Formula
from ptsolve.splines.patch import SIDES


def forcing_formulas(model: Model) -> dict[str, Formula]:
    """The non-zero parts, by name: "source" or a side."""
    formulas = {"source": model.equation.source}
    formulas |= {name: side.value for name, side in zip(SIDES, model.sides, strict=False) if side.kind != "dirichlet"}
    return {name: formula for name, formula in formulas.items() if not formula.is_zero}


class Forcing:
    """Combinations `weights` (rows, control functions in time) of the projected right-hand side.

    `stored` replaces formulas by their projections, for the callables that a result file cannot hold.
    """

    def __init__(self, model: Model, weights: Array, stored: Mapping[str, Products] | None = None) -> None:
        self.parts: dict[str, Products] = {}
        self._lifts: dict[str, tuple[tuple[slice, ...], Array]] = {}
        space, time = model.space, model.time
        for name, formula in forcing_formulas(model).items():
            if name == "source":
                rule, self._lifts[name] = space.volume, ((), space.volume.root_weights)
            else:
                rule, (window, delta) = space.side(SIDES.index(name)), space.delta(SIDES.index(name))
                self._lifts[name] = window, model.equation.kappa * delta
            if stored and name in stored:
                self.parts[name] = stored[name].combined(weights)
            else:
                samples = Samples(formula, time.points, rule.coordinates, rule.shape)
                self.parts[name] = samples.combined(weights @ time.projector)

    def subtract_from(self, values: Array, part: slice) -> None:
        """Subtract some of the rows from weighted Gauss values."""
        for name, products in self.parts.items():
            window, lift = self._lifts[name]
            values[(slice(None), *window)] -= lift * products[part]
