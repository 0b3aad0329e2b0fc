"""Puts a system together: eigenproblem in time, choice of block solver, and who owns which frequency."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.ranks import Ranks
from ptsolve.parallel.rows import Rows
from ptsolve.parallel.shares import Division
from ptsolve.problem.tables import Solver
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.solvers.blocks.choice import choose
from ptsolve.solvers.blocks.costs import Costs
from ptsolve.solvers.blocks.dealing import deal
from ptsolve.solvers.condensed import Condensed
from ptsolve.solvers.equation import StateEquation
from ptsolve.solvers.frequencies import Frequencies
from ptsolve.solvers.kkt import ThreeByThree, TwoByTwo
from ptsolve.solvers.krylov import Krylov, estimate_condition
from ptsolve.solvers.misfit import Misfit
from ptsolve.solvers.sensors import with_sensors
from ptsolve.solvers.split import Split, is_worthwhile
from ptsolve.solvers.system import Ingredients, System
from ptsolve.spaces.observed import NOTHING, Observed
from ptsolve.spaces.sensors import has_sensors
from ptsolve.time.spectrum import diagonalise


def build_parts(
    equation: StateEquation,
    observed: Observed,
    misfit: Misfit | None,
    alpha: float,
    options: Solver,
    spare_bytes: float,
    stack: ExitStack,
    step: Step,
    is_final: bool = True,
) -> tuple[Ingredients, Offer | Split]:
    """The block solver's PETSc objects live as long as `stack`. Unless it `is_final`, another one builds on it."""
    model, comm = equation.model, equation.rows.comm
    if has_sensors(observed):
        parts, offer = build_parts(equation, NOTHING, misfit, alpha, options, spare_bytes, stack, step, is_final=False)
        assert isinstance(offer, Offer)
        return with_sensors(parts, offer, observed, spare_bytes, step)
    # Rank 0 solves and broadcasts, so that all ranks hold the very same vectors.
    spectrum = model.grid.everyone.by_first(lambda: diagonalise(model.time, observed.sampling, alpha, observed.varies))
    costs = Costs.of(model, options.formulation, observed.limited_in_both)
    market = Market(options, costs, comm, spare_bytes * model.grid.space.size)
    if is_worthwhile(model, observed, alpha, market):
        frequencies = Frequencies(model, observed, spectrum, Rows.even(comm, model.frequencies), equation.rows)
        split = Split(frequencies, alpha, market, stack, step)
        return Ingredients(equation, misfit, frequencies, split, alpha), split
    is_quick = observed.everywhere and options.formulation == "condensed" and model.space.control.contains_equation
    market = replace(market, may_round=is_final and is_quick and not options.estimate_condition)
    choice = choose(Blocks.of(model, observed, spectrum), market)
    order, rows = deal(choice, comm)
    frequencies = Frequencies(model, observed, spectrum.reordered(order), rows, equation.rows)
    with model.grid.together():
        solver = choice.build(order[rows.own], stack, step)
    return Ingredients(equation, misfit, frequencies, solver, alpha), choice


def build_system(parts: Ingredients, lifting: Array, options: Solver) -> System:
    if options.formulation == "condensed":
        return Condensed(parts, lifting.copy(), negligible=options.rtol / 10)
    return {"2x2": TwoByTwo, "3x3": ThreeByThree}[options.formulation](parts, lifting.copy())


def condition_number(parts: Ingredients, max_iterations: int = 120) -> float:
    """cond(P⁻¹S) from conjugate gradients on a random right-hand side, the same on any number of ranks."""
    system, own = Condensed(parts, np.zeros(0)), parts.frequencies.rows.own
    noise, b = np.empty(system.frequencies.shape), np.empty(system.size)
    division = Division(parts.equation.model.grid.space, noise.shape[1])
    for row, frequency in zip(noise, range(own.start, own.stop), strict=True):
        row[:] = division.noise(frequency)
    # As a load the noise stirs mostly smooth modes, and as a state mostly rough ones, so take both alike.
    load, ranks = noise.ravel(), Ranks(system.comm)
    system.precondition(load, b)
    load_norm = np.sqrt(ranks.total(b @ load))
    system.apply(load, b)
    b = b / np.sqrt(ranks.total(b @ load)) + load / load_norm
    return estimate_condition(
        Krylov("cg", "condition_", system.comm, system.apply, system.precondition), b, 1e-9, max_iterations
    )
