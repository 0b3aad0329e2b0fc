"""Exact factors of W + KM⁻¹K with W = s·M + q·Q, which has no square root if only part of space is observed.

The block is the Schur complement of a symmetric matrix of twice its size, for any θ:

    ⎛ W + 2θK − θ²M   K − θM ⎞
    ⎝    K − θM         −M   ⎠

With θ = √s/2 both diagonal blocks are definite, so LDLᵀ exists in every order without pivoting, and its entries
grow like h⁻² where θ = 0 would give h⁻⁴.
"""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.solvers.blocks import cholesky
from ptsolve.solvers.blocks.base import Blocks, Market, Offer, Step
from ptsolve.spaces.protocol import Pencil


def _factor_cost(pencil: Pencil) -> tuple[float, float]:
    return 4 * pencil.factor_cost[0], 8 * pencil.factor_cost[1]


def memory(pencil: Pencil, factors: int) -> tuple[float, float]:
    """The bytes that are kept, and those needed only during the set-up."""
    return factors * (10.5 * _factor_cost(pencil)[0] + 32 * pencil.entries), 200 * pencil.entries


def offer(blocks: Blocks, market: Market, ratio: float = 1.0) -> Offer:
    from ptsolve.solvers.blocks.petsc import has_mumps

    shared, pencil = blocks.shared(ratio), blocks.space.matrices.pencil
    assert pencil
    name, count = "shared-cholesky" if ratio > 1 else "cholesky", len(list(shared.runs()))
    iterations = market.costs.iterations(ratio, blocks.contrast().max())
    return Offer(
        name,
        f"{name}, {count} indefinite factors by {'MUMPS' if has_mumps() else 'PETSc'}",
        cholesky.seconds(shared, _factor_cost(pencil), iterations) + iterations * market.costs.rest,
        sum(memory(pencil, count // market.comm.size + 1)),
        lambda own, stack, step: Indefinite(shared[own], pencil, stack, step),
        entries=4 * pencil.entries if has_mumps() else _factor_cost(pencil)[0],
    )


class Indefinite:
    def __init__(self, blocks: Blocks, pencil: Pencil, stack: ExitStack, step: Step) -> None:
        from ptsolve.solvers.blocks.petsc import factorise, indefinite_options

        self._solvers = []
        if len(blocks.s):
            M, K = pencil.assembled()
            Q = M if blocks.probes is None else pencil.observed(blocks.probes)
        for rows, s, q in blocks.runs():
            self._solvers.append(
                (
                    rows,
                    factorise(
                        _doubled(s * M + q * Q, M, K, s**0.5 / 2), indefinite_options(blocks.ranks), blocks.ranks, stack
                    ),
                )
            )
            step(rows.stop / len(blocks.s), f"block {rows.stop} of {len(blocks.s)}")

    def solve(self, R: Array, out: Array) -> None:
        for rows, solver in self._solvers:
            for part in batches(rows.stop - rows.start, 1, cholesky.RIGHT_HAND_SIDES):
                loads = np.kron(R[rows][part], [1.0, 0.0])
                solver(loads, solved := np.empty_like(loads))
                out[rows][part] = solved[:, ::2]


def _doubled(W: sp.csr_array, M: sp.csr_array, K: sp.csr_array, theta: float) -> sp.csr_array:
    """The second unknown is scaled by θ, so that all four parts have one unit. The two alternate, as ranks own rows."""
    coupling = theta * (K - theta * M)
    parts = (W + theta * K + coupling, [[1, 0], [0, 0]]), (coupling, [[0, 1], [1, 0]]), (M, [[0, 0], [0, -(theta**2)]])
    return sp.csr_array(sum(sp.kron(matrix, sp.csr_array(np.array(places, float)), "csr") for matrix, places in parts))
