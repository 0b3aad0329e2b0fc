"""Data given as a number, a formula or a Python callable."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError, brief
from ptsolve.formulas.expression import VARIABLES, Node, parse, separate

MAX_PRODUCTS = 12
MAX_MAGNITUDE = 1e100
MAX_FACTORS_SIZE = 1e13  # so that no factor can lift another out of underflow


@dataclass(frozen=True)
class Formula:
    """A function of t and the coordinates. `key` names it in messages; `given` is what the user wrote."""

    key: str
    given: Any
    node: Node | None = field(compare=False, default=None)

    @classmethod
    def of(cls, key: str, given: object) -> Formula:
        if callable(given):
            return cls(key, given)
        if isinstance(given, str):
            return cls(key, given, parse(given))
        if isinstance(given, Real) and not isinstance(given, bool):
            if not (given <= MAX_MAGNITUDE and not given < -MAX_MAGNITUDE):
                raise InputError(f"must lie between {-MAX_MAGNITUDE:g} and {MAX_MAGNITUDE:g}, not {brief(given)}")
            return cls(key, float(given), Node(float(given)))
        raise InputError(f"must be a number or a formula in quotes, not {brief(given)}")

    @property
    def is_zero(self) -> bool:
        return self.node is not None and self.node.head == 0.0

    @property
    def variables(self) -> frozenset[str]:
        """The variables that it is known to use."""
        return self.node.variables if self.node else frozenset(_variable_names(self.given) or ())

    def products(self) -> list[tuple[Formula, Formula]] | None:
        """The formula as a short sum of (function of t) · (function of space), if it is one."""
        if self.node is None:
            one, steady = Formula.of(self.key, 1), self.variables and "t" not in self.variables
            return [(one, self)] if steady else [(self, one)] if self.variables == {"t"} else None
        terms = separate(self.node)
        if terms is None or len(terms) > MAX_PRODUCTS:
            return None
        return [(Formula(self.key, self.given, a), Formula(self.key, self.given, b)) for a, b in terms]

    @property
    def rank(self) -> int | None:
        """The number of its `products`, if it has any."""
        return len(self.products() or ()) or None

    def __call__(self, t: Array | float, coordinates: Sequence[Array]) -> Array:
        """Finite values that broadcast against the arguments."""
        values = dict(zip(VARIABLES, (np.asarray(t, float), *coordinates), strict=False))
        if missing := sorted(self.variables - values.keys()):
            raise InputError(f"{self.key}: uses {missing[0]}, but the domain is {len(coordinates)}D")
        with np.errstate(all="ignore"):
            result = np.asarray(self.node(values), float) if self.node else self._call_user(values)
            if result.size and not max(result.max(), -result.min()) < MAX_MAGNITUDE:
                raise self._not_finite(result, values)
        return result

    def by_axes(self, times: Array, axes: Sequence[Array]) -> list[Array] | None:
        """For each coordinate, values (times, points) whose product is the formula; if it has such of moderate size."""
        if self.node is None:
            return None
        names, bound = VARIABLES[1 : 1 + len(axes)], 1.0
        values = dict(zip(names, axes, strict=True), t=times[:, None])
        lines = {name: np.ones((len(times), len(values[name]))) for name in names}
        for factor in self.node.factors:
            name, *others = factor.variables - {"t"} or names[:1]
            if others or name not in lines:
                return None
            with np.errstate(all="ignore"):
                lines[name] *= (line := factor(values))
                bound *= np.max(np.abs(line), initial=1.0)
        return list(lines.values()) if bound < MAX_FACTORS_SIZE else None

    def _call_user(self, values: Mapping[str, Array]) -> Array:
        arguments = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
        names, shape = _variable_names(self.given), arguments["t"].shape
        try:
            result = np.asarray(self.given(*(arguments[name] for name in names or values)))
            if result.dtype.kind not in "biuf":
                raise TypeError(f"it returned values of type {result.dtype}")
            return np.broadcast_to(result.astype(float, copy=False), shape)
        except MemoryError:
            raise
        except Exception as error:
            call = f"f({', '.join(names or values)})"
            raise InputError(f"{self.key}: calling {call} on arrays failed: {error!r}") from error

    def _not_finite(self, result: Array, values: Mapping[str, Array]) -> InputError:
        used = {name: v for name, v in values.items() if self.node is None or name in self.node.variables}
        result, *points = np.broadcast_arrays(result, *used.values())
        index = np.argmin(np.abs(result) < MAX_MAGNITUDE)
        place = ", ".join(f"{name} = {v.flat[index]:.6g}" for name, v in zip(used, points, strict=True))
        value = "NaN" if np.isnan(result.flat[index]) else f"{result.flat[index]:g}"
        return InputError(
            f"{self.key}: gives {value}{' at ' * bool(place)}{place}; values must be finite and below 1e100"
        )


def _variable_names(function: Callable[..., Any]) -> list[str] | None:
    """The required parameters, if all are named t, x, y or z; other callables get (t, x, …) in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(parameter.kind is parameter.VAR_POSITIONAL for parameter in parameters):
        return None
    names = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
    return names if names and not isinstance(function, np.ufunc) and set(names) <= set(VARIABLES) else None
