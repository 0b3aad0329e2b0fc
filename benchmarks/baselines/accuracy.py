"""The error of a state over the whole cylinder, against a reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ptsolve import Problem, load
from ptsolve.arrays import Array
from ptsolve.spaces.protocol import Space
from ptsolve.splines.basis import gauss_rule

TIMES_BETWEEN_KINKS = 48


def kinks(problem: Problem) -> Array:
    """The times between which the optimum is smooth: 0, the instants or the ends of the windows, and T."""
    return np.union1d([0.0, problem.end_time], np.ravel(problem.instants or problem.observation.intervals or []))


@dataclass(frozen=True, eq=False)
class Reference:
    """A state's `values` (times, points). The points sample the domain evenly, and the times have `weights`."""

    times: Array
    weights: Array
    points: Array
    values: Array

    @classmethod
    def of(cls, result: Path, kinks: Array, points: Array) -> Reference:
        """At Gauss points between the kinks. They crowd into the layers there, and follow no run's grid."""
        times, weights = gauss_rule(kinks[:-1], kinks[1:], TIMES_BETWEEN_KINKS)
        return cls(times, weights, points, load(result)._histories(times, points))

    @classmethod
    def read(cls, path: Path) -> Reference:
        with np.load(path) as arrays:
            return cls(**arrays)

    def write(self, path: Path) -> None:
        np.savez(path, **vars(self))

    def error(self, values: Array) -> float:
        """Relative, in L²."""
        return float(
            np.sqrt(np.sum(self.weights @ (values - self.values) ** 2) / np.sum(self.weights @ self.values**2))
        )

    def error_of(self, result: Path) -> float:
        return self.error(load(result)._histories(self.times, self.points))

    def sampler(self, space: Space, nodes: Array) -> Callable[[Array], Array]:
        """From a baseline's states (nodes, unknowns) to values: linear in time, and zero where prescribed."""
        place = np.interp(self.times, nodes, np.arange(len(nodes)))
        in_time = sp.csr_array(np.maximum(0, 1 - np.abs(place[:, None] - np.arange(len(nodes)))))
        numbers = np.zeros((1, space.size))
        space.add_unknowns(1.0 + np.arange(space.unknowns)[None], numbers)
        in_space = space.evaluation(self.points)[:, np.argsort(numbers[0])[space.size - space.unknowns :]]
        needed = np.unique(in_space.indices)
        return lambda Y: (in_time @ Y[:, needed]) @ in_space[:, needed].T
