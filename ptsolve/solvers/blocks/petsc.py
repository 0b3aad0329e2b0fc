"""PETSc's objects for one block, on the ranks that divide it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ptsolve.arrays import Array
from ptsolve.errors import ROUND_OFF_ADVICE, InputError, NotConvergedError
from ptsolve.parallel.ranks import ALONE, Ranks
from ptsolve.solvers.blocks.base import PREFIX
from ptsolve.solvers.krylov import default_options, owned

ZERO_PIVOT = (71, 81)  # PETSC_ERR_MAT_LU_ZRPVT and PETSC_ERR_MAT_CH_ZRPVT


def has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))


def has_mumps() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def cholesky_options(ranks: Ranks, is_ordered: bool = False) -> dict[str, object]:
    """Unless told to keep to its first method, CHOLMOD tries orderings of its own on a matrix that has one."""
    if ranks.size > 1:
        return indefinite_options(ranks)
    if not has_cholmod():
        return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "natural" if is_ordered else "nd"}
    options: dict[str, object] = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"}
    return options | ({"pc_factor_mat_ordering_type": "natural", "mat_cholmod_nmethods": 1} if is_ordered else {})


def indefinite_options(ranks: Ranks) -> dict[str, object]:
    """For LDLᵀ without pivoting. CHOLMOD's fast kernels take positive pivots only."""
    if has_mumps():
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    if ranks.size > 1:
        raise InputError(
            "solver.blocks: factors that span ranks need a PETSc with MUMPS; choose other blocks, or set "
            "solver.space_ranks = 1"
        )
    return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def factors_by(ranks: Ranks) -> str:
    return "MUMPS" if ranks.size > 1 else "CHOLMOD" if has_cholmod() else "PETSc"


def to_petsc(
    stack: ExitStack, rows: sp.sparray, ranks: Ranks, upper: bool = False, columns: int | None = None
) -> PETSc.Mat:
    """From this rank's rows, which own as many `columns` unless told. With `upper`, they are an upper triangle."""
    rows = sp.csr_array(rows)
    rows.sort_indices()
    indices = (array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices))
    create = PETSc.Mat().createSBAIJ if upper else PETSc.Mat().createAIJ
    sizes = (rows.shape[0], PETSc.DETERMINE), (rows.shape[0] if columns is None else columns, rows.shape[1])
    return owned(stack, create(sizes, 1, csr=(*indices, rows.data), comm=ranks.communicator()))


def block_ksp(stack: ExitStack, matrix: sp.sparray, ranks: Ranks, upper: bool = False) -> PETSc.KSP:
    block = to_petsc(stack, matrix, ranks, upper)
    block.setOption(PETSc.Mat.Option.SPD, True)
    ksp = owned(stack, PETSc.KSP().create(ranks.communicator()))
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(block)
    ksp.setType("preonly")
    return ksp


def solve_rows(ksp: PETSc.KSP, R: Array, out: Array) -> None:
    for r, x in zip(R, out, strict=True):
        with ExitStack() as stack:
            # PETSc wraps writable arrays only, and r may be read-only.
            vectors = (PETSc.Vec().createWithArray(v, comm=ksp.comm) for v in (r.copy(), x))
            ksp.solve(*(owned(stack, vector) for vector in vectors))


def factorise(
    matrix: sp.csr_array, defaults: dict[str, object], ranks: Ranks, stack: ExitStack, upper: bool = False
) -> Callable[[Array, Array], None]:
    """A solver for rows of right-hand sides. The user's PETSc options take precedence over `defaults`."""
    # PETSc's threshold for a zero pivot is absolute, and these matrices carry the user's units.
    with ExitStack() as temporary, default_options(PREFIX, {"pc_factor_zeropivot": 1e-300, **defaults}):
        ksp = block_ksp(temporary, matrix, ranks, upper)
        ksp.setFromOptions()
        _set_up(ksp)
        pc, options = owned(temporary, ksp.getPC()), PETSc.Options(PREFIX)
        watched = any(options.hasName(name) for name in ("ksp_view", "ksp_monitor", "ksp_converged_reason"))
        if ksp.getType() == "preonly" and pc.getType() in ("cholesky", "icc") and ranks.size == 1 and not watched:
            return partial(_solve_together, owned(stack, pc.getFactorMatrix()))  # the matrix itself can go
        stack.push(temporary.pop_all())
        return partial(solve_rows, ksp)


def halves(upper: sp.csr_array, defaults: dict[str, object], stack: ExitStack) -> list[Callable[[Array], Array]]:
    """x → L⁻¹x and x → L⁻ᵀx, for a factor LLᵀ on one rank."""
    with ExitStack() as temporary, default_options(PREFIX, {"pc_factor_zeropivot": 1e-300, **defaults}):
        ksp = block_ksp(temporary, upper, ALONE, upper=True)
        ksp.setFromOptions()
        _set_up(ksp)
        factor = owned(stack, owned(temporary, ksp.getPC()).getFactorMatrix())

    def apply(half: Callable[..., None], x: Array) -> Array:
        out = np.empty(len(x))
        with ExitStack() as vectors:
            half(*(owned(vectors, PETSc.Vec().createWithArray(v, comm=PETSc.COMM_SELF)) for v in (x, out)))
        return out

    return [partial(apply, factor.solveForward), partial(apply, factor.solveBackward)]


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


def unit_scale(matrix: sp.csr_array, ranks: Ranks) -> float:
    """PETSc's smoothers take tiny diagonals for zero."""
    return 1 / ranks.largest(matrix.data.max(initial=0))


def interpolations(transfers: Sequence[sp.csr_array], ranks: Ranks, stack: ExitStack) -> list[PETSc.Mat]:
    """From the transfers of a space, finest first, to PETSc's order."""
    columns = [*(P.shape[0] for P in transfers[1:]), PETSc.DECIDE]
    return [to_petsc(stack, P, ranks, columns=count) for P, count in zip(transfers, columns, strict=False)][::-1]


def cycle(
    matrix: sp.csr_array, upwards: Sequence[PETSc.Mat], defaults: dict[str, object], ranks: Ranks, stack: ExitStack
) -> Callable[[Array, Array], None]:
    """A multigrid solver for rows of right-hand sides, with Galerkin's coarse matrices."""
    if not upwards:
        return factorise(matrix, cholesky_options(ranks), ranks, stack)
    scale = unit_scale(matrix, ranks)
    ksp = block_ksp(stack, scale * matrix, ranks)
    pc = owned(stack, ksp.getPC())
    pc.setType("mg")
    pc.setMGLevels(len(upwards) + 1)
    for level, P in enumerate(upwards, 1):
        pc.setMGInterpolation(level, P)
    coarsest = "mg_coarse_redundant_pc_type" if ranks.size > 1 else "mg_coarse_pc_type"
    with default_options(PREFIX, {"pc_mg_galerkin": "both", coarsest: "cholesky", **defaults}):
        ksp.setFromOptions()
        ksp.setUp()

    def solve(R: Array, out: Array) -> None:
        solve_rows(ksp, R, out)
        out *= scale

    return solve
