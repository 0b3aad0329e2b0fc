"""What the iteration around the block solvers costs. Only the ratios between predicted times matter."""

from __future__ import annotations

from dataclasses import dataclass

from ptsolve.spaces.model import Model

STATE_UNKNOWN, CONTROL_POINT = 2.5e-8, 4e-8  # seconds in one iteration, as measured on one core
ITERATIONS = {"condensed": 7, "2x2": 18, "3x3": 30}  # with exact blocks
LIMITED_IN_BOTH = 30.0  # the condition that exact blocks leave if the observation is limited in time and space


@dataclass(frozen=True)
class Costs:
    """`rest` is the time of one frequency in one iteration, without its block solve."""

    rest: float
    exact_iterations: float
    floor: float

    @classmethod
    def of(cls, model: Model, formulation: str, limited_in_both: bool) -> Costs:
        space, rest = model.whole, STATE_UNKNOWN * model.whole.unknowns
        if formulation != "condensed" or not space.control.contains_equation:
            rest += CONTROL_POINT * space.footprint().points * model.time.control_basis.size / model.frequencies
        return cls(rest, ITERATIONS[formulation], LIMITED_IN_BOTH if limited_in_both else 1.0)

    def iterations(self, condition: float, contrast: float) -> float:
        return self.exact_iterations * max(condition, min(self.floor, contrast)) ** 0.5
