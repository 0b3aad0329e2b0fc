"""Coefficients of the equation: a number, a formula in space, or one number per region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief, nearest
from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v

Coefficient = float | Formula | dict[str, float]


def coefficient(key: str, number: v.Reader) -> v.Reader:
    """`number` reads each single value."""

    def read(value: Any) -> Coefficient:
        if isinstance(value, Mapping):
            return v.table_of(number, "{ grey = 0.36, white = 0.2 }")(value)
        if not isinstance(value, str) and not callable(value):
            return number(value)
        formula = in_space(key, value)
        return formula if formula.variables or formula.node is None else number(float(formula(0.0, ())))

    return read


def in_space(key: str, value: Any) -> Formula:
    formula = Formula.of(key, value)
    if "t" in formula.variables and formula.node:
        raise InputError("must not depend on t")
    return formula


def by_region(given: Mapping[str, float], regions: Sequence[str]) -> Array:
    """The values in the order of the regions, whose names count in any letter case."""
    values, known = {name.lower(): value for name, value in given.items()}, [name.lower() for name in regions]
    for name in given:
        if name.lower() not in known:
            advice = nearest(name, regions) or f"; there are {brief(list(regions))}, and geometry.regions names them"
            raise InputError(f"there is no region {brief(name)}{advice}")
    if missing := [name for name in regions if name.lower() not in values]:
        listed = ", ".join(missing[:8]) + " …" * (len(missing) > 8)
        raise InputError(
            f"has no value for the region or label {listed}; give one, or list the others as geometry.regions"
        )
    return np.array([values[name] for name in known])


def sampled(
    given: Coefficient, regions: Sequence[str], index: Array | int, coordinates: Sequence[Array], is_positive: bool
) -> Array:
    """The values at some points, which lie in the regions `index`. The result broadcasts against both."""
    if isinstance(given, dict):
        return by_region(given, regions)[index]
    if not isinstance(given, Formula):
        return np.asarray(given)
    values = given(0.0, coordinates)
    if (is_bad := values <= 0 if is_positive else values < 0).any():
        is_bad, values, *axes = np.broadcast_arrays(is_bad, values, *coordinates)
        first = is_bad.argmax()
        place = ", ".join(f"{axis.flat[first]:.6g}" for axis in axes)
        need = "must be positive" if is_positive else "must not be negative"
        raise InputError(f"{given.key}: {need}, but is {values.flat[first]:g} at ({place})")
    return values
