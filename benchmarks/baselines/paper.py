"""Baseline (a): the paper's 3×3 system and Algorithm 1 in plain serial SciPy, on `annulus`.

SciPy's MINRES has another stopping rule, so it is told how many iterations the tolerance takes. The free
target comes from the cheap condensed system, which favours the baseline.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg, minres

from benchmarks.baselines.matrices import Matrices
from benchmarks.harness import factorised
from ptsolve import Problem
from ptsolve.arrays import Array
from ptsolve.spaces.model import sample_times


def kron(time: sp.sparray | Array, space: sp.sparray, X: Array) -> Array:
    """(time ⊗ space)·x, for X of shape (space, time)."""
    return space @ (time @ X.T).T


def fast_diagonalization(T: Array, Mt: Array, M: sp.sparray, B: sp.sparray) -> Callable[[Array], Array]:
    """The inverse of T ⊗ M + Mt ⊗ B."""
    d, U = eigh(T, Mt)
    blocks = [factorised(shift * M + B) for shift in d]
    return lambda R: np.array([block.solve(r) for block, r in zip(blocks, U.T @ R.T, strict=True)]).T @ U.T


def operator(size: int, function: Callable[[Array], Array]) -> LinearOperator:
    return LinearOperator((size, size), function, dtype=float)


def solve(problem: Problem, iterations: int) -> float:
    """The objective."""
    m, alpha = Matrices(problem), problem.objective.alpha
    time, volume, B = m.model.time, m.space.grid.volume, m.A.T @ m.A
    splines = sp.kron(*(b.collocation(x) for b, x in zip(m.space.control.bases, volume.points, strict=True)))
    U = sp.diags_array(volume.root_weights.ravel()) @ splines
    Mu, Nu, Au = (sp.csr_array(U.T @ X) for X in (U, m.N, m.A))
    psi = time.control_basis.collocation(time.points).T * time.weights
    Mut = psi @ time.control_basis.collocation(time.points)
    G, V = (sp.csr_array(psi @ time.basis.collocation(time.points, order)) for order in (1, 0))
    sampling = sample_times(problem, time)
    t, w = sampling.times, sampling.weights
    E = time.basis.collocation(t)[:, 1:]
    Mq, Kt, Mt = E.T @ (E * w[:, None]), time.gram(1)[1:, 1:], time.gram()[1:, 1:]
    in_time, in_space, y0 = factorised(Mut), factorised(Mu), m.initial[:, None]
    f, G, V = -kron(G[:, [0]], Nu, y0) - kron(V[:, [0]], Au, y0), G[:, 1:], V[:, 1:]
    shape, size = (len(y0), len(Mt)), len(y0) * len(Mt)

    def Lt(X: Array) -> Array:
        return (Nu.T @ X) @ G + (Au.T @ X) @ V

    def mass_inverse(X: Array) -> Array:
        return in_time.solve(in_space.solve(X).T).T

    def normal(y: Array) -> Array:
        Y = y.reshape(shape)
        image = kron(Kt, m.M, Y) + kron(Mt, B, Y)
        image[:, -1] += m.K @ Y[:, -1]
        return image.ravel()

    free = fast_diagonalization(Kt, Mt, m.M, B)
    inverse = operator(size, lambda r: free(r.reshape(shape)).ravel())
    target = cg(operator(size, normal), Lt(mass_inverse(f)).ravel(), rtol=1e-6, M=inverse)[0].reshape(shape)
    P_inverse = fast_diagonalization(Mq.toarray() + alpha * Kt, Mt, m.M, alpha * B)

    def split(x: Array) -> tuple[Array, Array, Array]:
        u, lam = x[size:].reshape(2, *f.shape)
        return x[:size].reshape(shape), u, lam

    def kkt(x: Array) -> Array:
        Y, u, lam = split(x)
        rows = kron(Mq, m.M, Y) + Lt(lam), kron(Mut, Mu, alpha * u + lam)
        return np.concatenate([*rows, kron(G, Nu, Y) + kron(V, Au, Y) + kron(Mut, Mu, u)], axis=None)

    def precondition(r: Array) -> Array:
        Y, u, lam = split(r)
        return np.concatenate([P_inverse(Y), mass_inverse(u) / alpha, alpha * mass_inverse(lam)], axis=None)

    b = np.concatenate([kron(Mq, m.M, target), np.zeros(f.size), f], axis=None)
    Y, u, _ = split(minres(operator(len(b), kkt), b, rtol=0, maxiter=iterations, M=operator(len(b), precondition))[0])
    return float(np.vdot(Y - target, kron(Mq, m.M, Y - target)) + alpha * np.vdot(u, kron(Mut, Mu, u))) / 2


if __name__ == "__main__":
    level, count = map(int, sys.argv[1:])
    print(json.dumps({"objective": solve(Problem.read("annulus", {"discretization.level": level}), count)}))
