"""The sparse matrices and data that both baselines start from."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ptsolve import Problem
from ptsolve.discrete.evaluation import as_matrix
from ptsolve.discrete.forms import Alone
from ptsolve.discrete.laplacian import Laplacian
from ptsolve.discrete.lifting import lifting
from ptsolve.discrete.model import discretise


class Matrices:
    """N and A give √W·y and √W·(−κΔy) at the Gauss points, from the free coefficients (zero Dirichlet data)."""

    def __init__(self, problem: Problem) -> None:
        self.model = model = discretise(problem)
        space, laplacian = model.space, Laplacian(model.space, Alone())
        free = np.arange(np.prod(space.shape)).reshape(space.shape)[space.free].ravel()
        self.N = as_matrix(laplacian.identity, space.gauss_shape)[:, free]
        self.A = problem.equation.kappa * as_matrix(laplacian.terms, space.gauss_shape)[:, free]
        self.M, K = sp.csr_array(self.N.T @ self.N), self.N.T @ self.A
        self.K = sp.csr_array((K + K.T) / 2)
        self.initial = lifting(problem, model, slice(0, 1))[0][0][space.free].ravel()
