import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptsolve import InputError
from ptsolve.formulas.expression import parse
from ptsolve.formulas.formula import Formula


def value(given, t=0.5, x=0.25, y=2.0):
    return float(Formula.of("key", given)(t, [np.array(x), np.array(y)]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2 + 2**3^2", 508),
        ("2 * x^2", 0.125),
        ("x < 0.5 & y > 1", 1),
        ("x > 0.5 | y < 1 & t > 0", 0),
        ("(x < 1) + (y > 1)", 2),
        ("0 < x < 0.2", 0),
        ("where(x > 1, sqrt(x - 1), 3)", 3),
        ("SIN(Pi*T) − 1", 0),
        ("max(x, y) + atan2(0, 1) + erf(0)", 2),
        ("1 +\n  2", 3),
        (3, 3),
        (lambda y, t: y + t, 2.5),
        (lambda a, b, c: a + 10 * b + 100 * c, 203),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "character"),
        ("x.real", "only numbers"),
        ("x if y else t", "only numbers"),
        ("sine(x)", "did you mean sin"),
        ("1,5", "decimals"),
        ("2x", "does not parse"),
        ("z", "2D"),
        ("log(x - 1)", "NaN at x = 0.25"),
        ("sqrt(x - 1) < 1", "NaN"),
        ("9^9^9^9", "inf"),
        ("-" * 5000 + "x", "nested"),
        ("x+" * 20000, "longer"),
        (True, "number"),
        (lambda x: 1 / 0, "ZeroDivisionError"),
    ],
    ids=lambda case: str(case)[:20],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


def combined(parts):
    binary = st.tuples(parts, st.sampled_from("+-*"), parts).map(lambda p: "({} {} {})".format(*p))
    return binary | parts.map("sin({})".format) | parts.map("-{}".format) | parts.map("{} / (2 + t)".format)


formulas = st.recursive(st.sampled_from(["t", "x", "y", "1.5", "pi"]), combined, max_leaves=10)


@given(formulas)
def test_agrees_with_python_also_when_separated(text):
    expected = eval(text, {"sin": math.sin, "pi": math.pi, "t": 0.5, "x": 0.25, "y": 2.0})
    assert value(text) == pytest.approx(expected, abs=1e-9)
    if products := Formula.of("key", text).products():
        total = sum(a(0.5, ()) * b(np.nan, [np.array(0.25), np.array(2.0)]) for a, b in products)
        assert total == pytest.approx(expected, abs=1e-9)


TOKENS = [
    *"txyz()+-*/^%<>=!&|~,.09e ",
    "**",
    "pi",
    "sin",
    "where",
    "1e999",
    "1j",
    "lambda",
    " is ",
    "not ",
    "...",
]


@pytest.mark.filterwarnings("error")
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=10))
def test_any_text_gives_a_finite_value_or_a_clean_error(text):
    with suppress(InputError):
        assert math.isfinite(value(text))


@given(*[st.floats(-2000, 2000)] * 3)
def test_an_exponential_on_a_tensor_grid_is_that_of_each_point(a, b, c):
    node = parse(f"exp(-({a}*(x - t)^2 - y*{b} + 1)/2 + {c}*z)")
    grid = dict(zip("txyz", np.ix_([0.3], *[np.linspace(0, 1, 9)] * 3), strict=True))
    t, x, y, z = grid.values()
    with np.errstate(all="ignore"):
        expected = np.exp(-(a * (x - t) ** 2 - y * b + 1) / 2 + c * z)
        np.testing.assert_allclose(node(grid), expected, rtol=1e-11, atol=1e-290)
