"""Loads that are formed along the axes of a box, against those from all Gauss points."""

import numpy as np
import pytest
from support.problems import tables

import ptsolve
from ptsolve.formulas.formula import Formula
from ptsolve.spaces.weak.loads import integrals
from ptsolve.splines.mesh import Mesh

TIMES = np.array([0.0, 0.3, 1.0])


def rule():
    problem = ptsolve.Problem(tables() | {"geometry": {"kind": "box", "size": [1.0, 2.0, 0.5]}})
    return Mesh(problem.domain, 5, 2).volume(1000)


@pytest.mark.parametrize(
    ("text", "is_product"),
    [
        ("3", True),
        ("t*sin(x)*z*cos(x + t)", True),
        ("2*exp(-30*((x - 0.4*t)^2 + (y - 1)^2 + z^2) - t)", True),
        ("x + y", False),
        ("exp(x*y)*z", False),
        ("exp(x - 800 + y + 790)", False),
    ],
)
def test_products_of_functions_of_one_coordinate(text, is_product):
    formula = Formula.of("source", text)
    assert (formula.by_axes(TIMES, [TIMES] * 3) is not None) == is_product
    expected = integrals(formula, TIMES, rule(), factor=lambda *_: 1.0)
    np.testing.assert_allclose(integrals(formula, TIMES, rule()), expected, rtol=1e-11)


def test_a_factor_that_is_not_finite_is_named():
    with pytest.raises(ptsolve.InputError, match="source: gives NaN at x = "):
        integrals(Formula.of("source", "y*sqrt(x - 0.5)"), TIMES, rule())
