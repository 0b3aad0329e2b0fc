"""The outer iteration: MINRES, then a residual computed afresh, and again if that does not confirm it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ptsolve.arrays import Array, batches
from ptsolve.errors import InputError
from ptsolve.parallel.ranks import Ranks
from ptsolve.solvers.krylov import Krylov, reading_options
from ptsolve.solvers.minres import minres
from ptsolve.solvers.system import System

CONTROL_TOLERANCE = 10  # times √rtol, relative to the norm of the control
DOUBTFUL = 0.01  # of the control's norm; a smaller bound on its error is never worth a warning
TIGHTEST = 1e-4  # times rtol; a control of zero must not keep the iteration going
OWN_OPTIONS = {"ksp_rtol", "ksp_max_it"}
SHAKE, ROUND_OFF = 1e-8, 1e-13  # relative changes of a state


@dataclass
class Convergence:
    """`history` holds the relative residual before the first iteration and after each one."""

    rtol: float
    history: list[float] = field(default_factory=list)
    residual: float = 1.0
    stalled: bool = False
    cut_short: bool = False
    control_is_lost: bool = False  # in the error that the residual allows

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def converged(self) -> bool:
        return self.residual <= self.rtol


Watcher = Callable[[Convergence, Callable[[], Array]], None]


@dataclass(frozen=True, eq=False)
class Start:
    """A state to go on from, and the history that led to it."""

    Y: Array
    history: tuple[float, ...] = ()


def iterate(
    system: System,
    rtol: float,
    max_iterations: int,
    prefix: str,
    watch: Watcher,
    start: Start | None = None,
    independent: bool = True,
) -> Convergence:
    """Improve system.Y, which holds the lifting. `watch` gets the convergence so far and a way to its state.

    Residuals are relative to the lifting's, in the preconditioner's norm, also after a `start`.
    Unless `independent`, they are recomputed with the iteration's own operator, which is much cheaper.
    """
    rtol, max_iterations = _overridden(prefix, rtol, max_iterations)
    convergence, residual = Convergence(rtol), _Residual(system)
    reference = norm = residual.refresh()
    if start and reference:
        system.start_from(start.Y)
        norm = residual.refresh()
        convergence.history += start.history[:-1]
    convergence.residual = norm / reference if reference else 0.0
    convergence.history.append(convergence.residual)
    last = convergence.iterations + max_iterations

    def is_done(iteration: int, reduction: float, x: Array) -> bool:
        if iteration:
            convergence.history.append(reduction * convergence.residual)
            watch(convergence, lambda: system.frequencies.add_to_state(norm * system.state_part(x), system.Y.copy()))
        return not reduction * convergence.residual > 0.95 * _goal(system, convergence, reference)

    def correction(steps: int) -> Array:
        """Of the scaled residual. PETSc's MINRES is slower, but only it knows PETSc's options."""
        if {name for name in PETSc.Options().getAll() if name.startswith(prefix)} - {
            prefix + name for name in OWN_OPTIONS
        }:
            krylov = Krylov("minres", prefix, system.comm, system.apply, system.precondition)
            return krylov.solve(residual.r, steps, is_done)
        b = residual.r if independent else residual.r.copy()
        return minres(system.apply, system.precondition, b, residual.z, Ranks(system.comm), steps, is_done)

    while (
        convergence.residual > _goal(system, convergence, reference)
        and convergence.iterations < last
        and not convergence.stalled
    ):
        x = correction(last - convergence.iterations)
        x *= norm
        system.correct(x)
        if independent:
            del x
            before, norm = norm, residual.refresh()
        else:
            before, norm = norm, residual.advance(norm, x)
        convergence.residual = norm / reference
        convergence.stalled = not norm < before / 2 and convergence.iterations < last
    if convergence.stalled and convergence.rtol < convergence.residual < 10 and residual.is_round_off(reference):
        convergence.residual = 0.0
    convergence.cut_short = convergence.residual > _goal(system, convergence, reference) and not convergence.stalled
    if system.parts.misfit is not None:
        allowed = max(CONTROL_TOLERANCE * rtol**0.5, DOUBTFUL) * system.control_norm
        convergence.control_is_lost = convergence.residual * reference > allowed
    return convergence


def _overridden(prefix: str, rtol: float, max_iterations: int) -> tuple[float, int]:
    options = PETSc.Options(prefix)
    with reading_options(prefix):
        rtol, max_iterations = options.getReal("ksp_rtol", rtol), options.getInt("ksp_max_it", max_iterations)
    if not 0 < rtol < 1:
        raise InputError(f"-{prefix}ksp_rtol must lie between 0 and 1")
    return rtol, max_iterations


def _goal(system: System, convergence: Convergence, reference: float) -> float:
    """The residual bounds the control's error. If the data dwarf the control, rtol alone would leave that wrong."""
    if system.parts.misfit is None or not convergence.converged or not reference:
        return convergence.rtol
    enough = CONTROL_TOLERANCE * convergence.rtol**0.5 * system.control_norm / reference
    return min(convergence.rtol, max(enough, TIGHTEST * convergence.rtol))


class _Residual:
    """The latest residual `r`, scaled to norm one, and z = P⁻¹r. MINRES may overwrite them."""

    def __init__(self, system: System) -> None:
        self._system, self.r, self.z = system, np.empty(system.size), np.empty(system.size)

    def normalise(self) -> float:
        """Returns the norm before that, or NaN if there is none."""
        r, z, ranks = self.r, self.z, Ranks(self._system.comm)
        largest = max((np.abs(r[part]).max() for part in batches(len(r), 1)), default=0.0)
        scale = ranks.largest(largest if np.isfinite(largest) else np.inf)
        if not 0 < scale < np.inf:
            return 0.0 if scale == 0 else np.nan
        r /= scale
        self._system.precondition(r, z)
        square = ranks.total(r @ z)
        if not 0 < square < np.inf:
            return np.nan
        r *= square**-0.5
        z *= square**-0.5
        return float(scale * np.sqrt(square))

    def refresh(self) -> float:
        self._system.residual(self.r)
        return self.normalise()

    def advance(self, norm: float, x: Array) -> float:
        """From a residual of this norm, after the correction x, by the iteration's own operator."""
        self._system.apply(x, self.z)
        self.r *= norm
        self.r -= self.z
        return self.normalise()

    def is_round_off(self, norm: float) -> bool:
        """Whether the state's last digits alone leave a residual of this norm, as when the lifting is the optimum."""
        system, exact = self._system, self._system.Y
        system.Y = exact * (1 + SHAKE * np.random.default_rng(0).uniform(-1, 1, exact.shape))
        shaken, system.Y = self.refresh(), exact
        self.refresh()
        return norm <= ROUND_OFF / SHAKE * shaken
