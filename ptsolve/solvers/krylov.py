"""PETSc's Krylov methods on operators written in NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ptsolve.arrays import Array
from ptsolve.errors import PETSC_OUT_OF_MEMORY, InputError

Linear = Callable[[Array, Array], None]
Test = Callable[[int, float, Array], bool]


class _Shell:
    """The context of a shell matrix or preconditioner."""

    def __init__(self, function: Linear) -> None:
        self.function = function

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.function(x.getArray(readonly=True), y.getArray())

    apply = mult


_abandoned: list[Any] = []


def owned(stack: ExitStack, petsc_object: Any) -> Any:
    """Tie a PETSc object's life to the stack. Left to the garbage collector, it could deadlock the ranks.

    So could a rank that fails alone, since MUMPS frees a factor collectively. After a failure, the object waits.
    """

    def release(failure: object, *_: object) -> None:
        if failure and petsc_object and petsc_object.getComm().size > 1:
            _abandoned.append(petsc_object)
        else:
            petsc_object.destroy()

    stack.push(release)
    return petsc_object


def destroy_abandoned() -> None:
    """Collective, once all ranks know of the failure."""
    while _abandoned:
        _abandoned.pop(0).destroy()


@contextmanager
def default_options(prefix: str, defaults: dict[str, object]) -> Iterator[None]:
    """Stand in for the PETSc options that the user has not set, and leave no trace of them."""
    options = PETSc.Options(prefix)
    missing = [name for name in defaults if not options.hasName(name)]
    with reading_options(prefix):
        for name in missing:
            options[name] = defaults[name]
        try:
            yield
        finally:
            for name in missing:
                options.delValue(name)


@contextmanager
def reading_options(prefix: str) -> Iterator[None]:
    """If PETSc fails here and the user has set options with this prefix, those are at fault."""
    given = [f"-{name}" for name in PETSc.Options().getAll() if name.startswith(prefix)]
    try:
        yield
    except PETSc.Error as error:
        if not given or error.ierr == PETSC_OUT_OF_MEMORY:
            raise
        reason = [line for line in str(error).splitlines() if "() at " not in line][-1].removeprefix("[0] ")
        raise InputError(f"PETSc refuses the options {' '.join(given)}: {reason}") from None


class Krylov:
    """One method with its operator and preconditioner, each of which writes to its second argument."""

    def __init__(self, method: str, prefix: str, comm: MPI.Intracomm, apply: Linear, precondition: Linear) -> None:
        self.method, self.prefix, self.comm = method, prefix, MPI.Intracomm(comm)  # petsc4py refuses subclasses
        self._apply, self._precondition = apply, precondition
        self._failure: BaseException | None = None
        self.extremes = (1.0, 1.0)

    def solve(self, b: Array, max_iterations: int, is_done: Test) -> Array:
        """Iterate from zero until is_done(iteration, relative residual, iterate), or PETSc gives up.

        MINRES is not scale-free, so b should have norm one in the preconditioner's inner product.
        """
        x, first = np.zeros(len(b)), []

        def test(_: PETSc.KSP, iteration: int, norm: float) -> int:
            first.append(norm)
            if is_done(iteration, norm / first[0] if first[0] else 0.0, x):
                return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
            return PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT if iteration >= max_iterations else 0

        with ExitStack() as stack:
            sizes = (len(b), self.comm.allreduce(len(b)))
            vectors = [owned(stack, PETSc.Vec().createWithArray(v, sizes, comm=self.comm)) for v in (b, x)]
            ksp = self._create(stack, sizes, max_iterations)
            ksp.setConvergenceTest(self._guarded(test))
            try:
                ksp.solve(*vectors)
            except PETSc.Error as error:
                raise self._failure or error from None
            if self.method == "cg":
                self.extremes = ksp.computeExtremeSingularValues()
        return x

    def _create(self, stack: ExitStack, sizes: tuple[int, int], max_iterations: int) -> PETSc.KSP:
        matrix = owned(stack, PETSc.Mat().createPython((sizes, sizes), _Shell(self._guarded(self._apply)), self.comm))
        matrix.setUp()
        ksp = owned(stack, PETSc.KSP().create(self.comm))
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(matrix)
        ksp.setType(self.method)
        if self.method == "cg":
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
            ksp.setComputeSingularValues(True)
        pc = owned(stack, ksp.getPC())
        pc.setType("none")
        with reading_options(self.prefix):
            ksp.setFromOptions()
        ksp.setTolerances(max_it=max_iterations)
        pc.setType("python")
        pc.setPythonContext(_Shell(self._guarded(self._precondition)))
        return ksp

    def _guarded(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Keep an exception on its way through PETSc, some releases of which replace it by an error code."""

        def guarded(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                self._failure = error
                raise

        return guarded


def estimate_condition(krylov: Krylov, b: Array, rtol: float, max_iterations: int) -> float:
    """The ratio of the extreme Ritz values of a conjugate gradient run; a lower bound that is usually close."""
    krylov.solve(b, max_iterations, lambda _, residual, __: residual < rtol)
    largest, smallest = krylov.extremes
    return float(largest / smallest) if smallest > 0 else np.inf
