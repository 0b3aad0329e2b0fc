"""Sequential PETSc objects for one block."""

from __future__ import annotations

from contextlib import ExitStack

import scipy.sparse as sp
from petsc4py import PETSc

from ptsolve.arrays import Array
from ptsolve.solvers.blocks.base import PREFIX
from ptsolve.solvers.krylov import owned


def has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))


def to_petsc(stack: ExitStack, matrix: sp.sparray) -> PETSc.Mat:
    matrix = sp.csr_array(matrix)
    matrix.sort_indices()
    csr = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return owned(stack, PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=PETSc.COMM_SELF))


def block_ksp(stack: ExitStack, matrix: sp.sparray) -> PETSc.KSP:
    block = to_petsc(stack, matrix)
    block.setOption(PETSc.Mat.Option.SPD, True)
    ksp = owned(stack, PETSc.KSP().create(PETSc.COMM_SELF))
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(block)
    ksp.setType("preonly")
    return ksp


def solve_rows(ksp: PETSc.KSP, R: Array, out: Array) -> None:
    for r, x in zip(R, out, strict=True):
        with ExitStack() as stack:
            ksp.solve(
                *(owned(stack, PETSc.Vec().createWithArray(v, comm=PETSc.COMM_SELF)) for v in (r.copy(), x))
            )
