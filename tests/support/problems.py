"""Small problems, and ways to look at their results."""

from pathlib import Path

import numpy as np

import ptsolve
from ptsolve.problem.files import override

DATA = Path(__file__).parents[1] / "data"
BASE = {
    "geometry": {"kind": "box", "size": [1.0, 1.0]},
    "equation": {"kappa": 0.1},
    "objective": {"alpha": 1e-2},
    "discretization": {"level": 2},
}


def changed(base, **changes):
    """Tables with keys changed; `equation__kappa=1` stands for equation.kappa."""
    return override(base, {key.replace("__", "."): value for key, value in changes.items()})


def tables(**changes):
    return changed(BASE, **changes)


def example(name, **changes):
    return ptsolve.Problem.read(name, {key.replace("__", "."): value for key, value in changes.items()})


def points_in(problem, count=200):
    """Seeded random points (count, d) of the domain."""
    patches = problem.domain.patches if problem.domain else [problem.patch]
    parameters = np.random.default_rng(0).uniform(0, 1, (len(patches), count // len(patches), problem.patch.dimension))
    return np.vstack([patch.at(own, 0)[()].T for patch, own in zip(patches, parameters, strict=True)])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
