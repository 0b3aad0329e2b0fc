"""Sequential PETSc objects for one block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import scipy.sparse as sp
from petsc4py import PETSc

from ptsolve.arrays import Array
from ptsolve.errors import ROUND_OFF_ADVICE, NotConvergedError
from ptsolve.solvers.blocks.base import PREFIX
from ptsolve.solvers.krylov import default_options, owned

ZERO_PIVOT = (71, 81)  # PETSC_ERR_MAT_LU_ZRPVT and PETSC_ERR_MAT_CH_ZRPVT


def has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))


def cholesky_options(is_ordered: bool) -> dict[str, object]:
    """Unless told to keep to its first method, CHOLMOD tries orderings of its own on a matrix that has one."""
    if not has_cholmod():
        return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "natural" if is_ordered else "nd"}
    options: dict[str, object] = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return options | ({"pc_factor_mat_ordering_type": "natural", "mat_cholmod_nmethods": 1} if is_ordered else {})


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def indefinite_options() -> dict[str, object]:
    """For LDLᵀ without pivoting. CHOLMOD's fast kernels take positive pivots only."""
    if has_mumps():
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def to_petsc(stack: ExitStack, matrix: sp.sparray, upper: bool = False) -> PETSc.Mat:
    """With `upper`, the matrix is the upper triangle of a symmetric one."""
    matrix = sp.csr_array(matrix)
    matrix.sort_indices()
    indices = (array.astype(PETSc.IntType, copy=False) for array in (matrix.indptr, matrix.indices))
    create = PETSc.Mat().createSBAIJ if upper else PETSc.Mat().createAIJ
    return owned(stack, create(matrix.shape, 1, csr=(*indices, matrix.data), comm=PETSc.COMM_SELF))


def block_ksp(stack: ExitStack, matrix: sp.sparray, upper: bool = False) -> PETSc.KSP:
    block = to_petsc(stack, matrix, upper)
    block.setOption(PETSc.Mat.Option.SPD, True)
    ksp = owned(stack, PETSc.KSP().create(PETSc.COMM_SELF))
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(block)
    ksp.setType("preonly")
    return ksp


def solve_rows(ksp: PETSc.KSP, R: Array, out: Array) -> None:
    for r, x in zip(R, out, strict=True):
        with ExitStack() as stack:
            # PETSc wraps writable arrays only, and r may be read-only.
            vectors = (PETSc.Vec().createWithArray(v, comm=PETSc.COMM_SELF) for v in (r.copy(), x))
            ksp.solve(*(owned(stack, vector) for vector in vectors))


def factorise(
    matrix: sp.csr_array, defaults: dict[str, object], stack: ExitStack, upper: bool = False
) -> Callable[[Array, Array], None]:
    """A solver for rows of right-hand sides. The user's PETSc options take precedence over `defaults`."""
    # PETSc's threshold for a zero pivot is absolute, and these matrices carry the user's units.
    with ExitStack() as temporary, default_options(PREFIX, {"pc_factor_zeropivot": 1e-300, **defaults}):
        ksp = block_ksp(temporary, matrix, upper)
        ksp.setFromOptions()
        _set_up(ksp)
        pc, options = owned(temporary, ksp.getPC()), PETSc.Options(PREFIX)
        watched = any(options.hasName(name) for name in ("ksp_view", "ksp_monitor", "ksp_converged_reason"))
        if ksp.getType() == "preonly" and pc.getType() in ("cholesky", "icc") and not watched:
            return partial(_solve_together, owned(stack, pc.getFactorMatrix()))  # the matrix itself can go
        stack.push(temporary.pop_all())
        return partial(solve_rows, ksp)


def _set_up(ksp: PETSc.KSP) -> None:
    """Unless asked, PETSc would keep quiet about a zero pivot and return a broken factor."""
    ksp.setErrorIfNotConverged(ksp.getType() == "preonly")
    try:
        ksp.setUp()
    except PETSc.Error as error:
        if error.ierr not in ZERO_PIVOT:
            raise
        raise NotConvergedError(f"a frequency block is singular to round-off; {ROUND_OFF_ADVICE}") from None


def _solve_together(factor: PETSc.Mat, R: Array, out: Array) -> None:
    """The rows of a C array are the columns of a PETSc dense matrix."""
    with ExitStack() as stack:
        dense = [PETSc.Mat().createDense(X.T.shape, array=X.T, comm=PETSc.COMM_SELF) for X in (R, out)]
        factor.matSolve(*(owned(stack, matrix) for matrix in dense))


def cycle(
    matrices: Sequence[sp.csr_array], transfers: Sequence[PETSc.Mat], defaults: dict[str, object], stack: ExitStack
) -> Callable[[Array, Array], None]:
    """A multigrid solver for rows of right-hand sides. The grids run from the coarsest to the finest."""
    scale = 1 / matrices[-1].diagonal().max()  # PETSc's smoothers take tiny diagonals for zero
    ksp = block_ksp(stack, scale * matrices[-1])
    pc = owned(stack, ksp.getPC())
    pc.setType("mg" if transfers else "cholesky")
    if transfers:
        pc.setMGLevels(len(matrices))
        for level, (matrix, P) in enumerate(zip(matrices, transfers, strict=False)):
            pc.setMGInterpolation(level + 1, P)
            owned(stack, pc.getMGSmoother(level)).setOperators(to_petsc(stack, scale * matrix))
        with default_options(PREFIX, defaults):
            ksp.setFromOptions()
            ksp.setUp()

    def solve(R: Array, out: Array) -> None:
        solve_rows(ksp, R, out)
        out *= scale

    return solve
