"""The sparse matrices and data that both baselines start from."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from benchmarks.harness import strong_space
from ptsolve import Problem
from ptsolve.parallel.ranks import ALONE
from ptsolve.spaces.model import discretise
from ptsolve.spaces.strong.evaluation import as_matrix
from ptsolve.spaces.strong.laplacian import Laplacian


class Matrices:
    """N and A give √W·y and √W·(−κΔy) at the Gauss points, from the free coefficients (zero Dirichlet data)."""

    def __init__(self, problem: Problem) -> None:
        self.model = model = discretise(problem)
        self.space = strong_space(model)
        space, laplacian = self.space.grid, Laplacian(self.space.grid, ALONE)
        free = np.arange(np.prod(space.shape)).reshape(space.shape)[space.free].ravel()
        self.N = as_matrix(laplacian.identity, space.gauss_shape)[:, free]
        self.A = problem.equation.kappa * as_matrix(laplacian.terms, space.gauss_shape)[:, free]
        self.M, K = sp.csr_array(self.N.T @ self.N), self.N.T @ self.A
        self.K = sp.csr_array((K + K.T) / 2)
        self.initial = self.space.lifting(model.time, slice(0, 1))[0][0][free]
