"""The tracer budget, against closed forms and against the fields that a user can query."""

import numpy as np
import pytest
from support.problems import changed, tables
from support.results import SHAPE, VARIANTS, WORLD, study, table, tissue
from support.scans import save_nifti

import ptsolve

TIMES = [0.0, 0.13, 0.5, 1.0]
T = np.array(TIMES)[:, None]
ROD = {
    "geometry": {"mask": np.repeat([1, 2], [4, 6]), "size": [1.0], "regions": {"a": [1], "b": [2]}},
    "equation": {"kappa": 0.5},
    "objective": {"alpha": 1.0},
    "discretization": {"time_elements": 16, "degree": 3},
    "solver": {"rtol": 1e-11},
}
LENGTHS = np.array([0.4, 0.6])


def budget_of(**changes):
    """Without a target, the control is zero."""
    return table(ptsolve.solve(changed(ROD, **changes)), TIMES, budget=True)


def assert_terms(found, atol, **expected):
    for name in ("entered", "received", "cleared", "supplied", "explained"):
        np.testing.assert_allclose(found[name], expected.get(name, 0) + 0 * T * LENGTHS, atol=atol, err_msg=name)
    assert np.abs(found["imbalance"]).max() < 1e-12


def test_a_source_against_clearance_towards_a_background():
    f, c, b, start = 3.0, 2.0, 0.25, 0.5
    found = budget_of(
        boundary__kind="neumann",
        equation__source=f,
        equation__reaction=c,
        equation__background=b,
        equation__initial=start,
    )
    gain = (b + f / c - start) * (1 - np.exp(-c * T))
    np.testing.assert_allclose(found["amount"], (start + gain) * LENGTHS, atol=1e-5)
    assert_terms(found, 1e-5, supplied=f * T * LENGTHS, cleared=(f * T - gain) * LENGTHS)


def test_a_steady_flux_by_exchange_through_two_layers():
    flux = 1 / (1 / 4 + 0.4 / 0.1 + 0.6 / 2 + 1 / 4)
    found = budget_of(
        equation__kappa={"a": 0.1, "b": 2.0},
        equation__initial=lambda x: 1 - flux * (1 / 4 + np.minimum(x, 0.4) / 0.1 + np.maximum(x - 0.4, 0) / 2),
        boundary__kind="exchange",
        boundary__transfer=4.0,
        boundary__left={"value": 1},
    )
    assert_terms(found, 1e-9, entered=flux * T * [1, -1], received=flux * T * [-1, 1])


def test_what_fills_the_prescribed_voxels_has_entered():
    """y = t + (x − 0.2)² solves the equation, so the flux κ·∂y/∂n is 0.2 at x = 0 and 0.4, and 0.8 at x = 1."""
    found = budget_of(equation__initial="(x - 0.2)**2", boundary__value="t + (x - 0.2)**2")
    assert_terms(found, 1e-9, entered=T * [0.2, 0.8], received=T * [0.2, -0.2])
    np.testing.assert_allclose(found["prescribed"], 0.1 * (T + np.array([0.15, 0.75]) ** 2), atol=1e-9)


def test_prescribed_voxels_clear_but_have_no_source():
    found = budget_of(equation__initial=1, boundary__value=1, equation__reaction=2, equation__source=2)
    assert_terms(found, 1e-9, entered=0.2 * T, cleared=2 * T * LENGTHS, supplied=2 * T * (LENGTHS - 0.1))


def test_the_control_explains_what_nothing_else_does():
    """Behind walls, one scan of 1 at t = 1 asks for the constant control −1/(1 + α)."""
    found = budget_of(boundary__kind="neumann", observation__target=1, observation__instants=[1.0])
    assert_terms(found, 1e-9, explained=T * LENGTHS / 2)


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_closes_and_agrees_with_state_and_control(variant):
    ptsolve.solve(study(**VARIANTS[variant]()), output="out.h5")
    result = ptsolve.load("out.h5")
    found = table(result, TIMES, budget=True)
    gains = found["entered"] + found["received"] - found["cleared"] + found["supplied"] + found["explained"]
    scale = np.abs(found["amount"]).max()
    np.testing.assert_allclose(found["amount"] - found["amount"][0], gains, atol=1e-12 * scale)
    np.testing.assert_allclose(found["received"].sum(axis=1), 0, atol=1e-12 * scale)

    def total(field, t):
        return 9 * np.array([field(t, WORLD[tissue() == label]).sum() for label in (3, 7)])

    nodes = (np.arange(5)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel() / 5
    np.testing.assert_allclose(found["amount"][2], total(result.state, 0.5), atol=1e-5 * scale)
    integral = sum(total(result.control, t) for t in nodes) / 10
    np.testing.assert_allclose(found["explained"][-1], -integral, atol=1e-5 * scale)


def test_one_label_trades_with_the_voxels_that_have_none():
    result, labels = ptsolve.solve(study()), np.zeros(SHAPE, np.uint8)
    labels[tissue() == 7] = 5
    by_region, by_label = (table(result, TIMES, name, True) for name in (None, save_nifti("labels.nii", labels)))
    assert np.abs(by_label["received"]).max() > 1
    for name in ("amount", "entered", "received", "cleared", "explained"):
        np.testing.assert_allclose(by_label[name][:, 0], by_region[name][:, 1], atol=1e-10)


def test_splines_have_none():
    with pytest.raises(ptsolve.InputError, match="needs a domain of voxels"):
        table(ptsolve.solve(tables()), TIMES, budget=True)
