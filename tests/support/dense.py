"""The KKT system assembled as one dense matrix, with SciPy's B-splines and none of the solver's code.

It takes the knots of the state from the caller, and supports zero Dirichlet data only.
"""

from functools import reduce

import numpy as np
from scipy.interpolate import BSpline

SIDES = ["left", "right", "bottom", "top", "front", "back"]


def basis(knots, p, x, order=0):
    return BSpline(knots, np.eye(len(knots) - p - 1), p)(x, nu=order)


def gauss(breaks, p):
    x, w = np.polynomial.legendre.leggauss(p + 1)
    h = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + h * (x + 1) / 2).ravel(), (h * w / 2).ravel()


def observed_times(problem, knots, p):
    """The instants, or a Gauss rule on the intervals; and their weights."""
    if problem.instants:
        return np.array(problem.instants), np.ones(len(problem.instants))
    windows = problem.observation.intervals or [(0, problem.end_time)]
    rules = [gauss(np.unique(np.clip(knots, a, b)), p) for a, b in windows]
    return map(np.concatenate, zip(*rules, strict=True))


def rougher(knots, p, by):
    breaks, counts = np.unique(knots, return_counts=True)
    return np.repeat(breaks, np.minimum(counts + by, p + 1))


def kron(matrices):
    return reduce(np.kron, matrices)


def jet(knots, degrees, grid):
    """Values (q, n), gradients (q, n, d) and Hessians (q, n, d, d) in the parameters."""
    d = len(knots)

    def part(*axes):
        return kron([basis(knots[k], degrees[k], grid[k], axes.count(k)) for k in range(d)])

    hessians = np.stack([np.stack([part(a, b) for a in range(d)], -1) for b in range(d)], -1)
    return part(), np.stack([part(a) for a in range(d)], -1), hessians


class Points:
    """The state's basis with physical derivatives on a grid; on a side if one is given."""

    def __init__(self, patch, knots, p, side=None):
        rules = [gauss(np.unique(t), p) for t in knots]
        if side is not None:
            rules[side // 2] = np.array([float(side % 2)]), np.ones(1)
        self.grid, w = [x for x, _ in rules], kron([w for _, w in rules])
        R, dR, ddR = jet([b.knots for b in patch.bases], [b.degree for b in patch.bases], self.grid)
        weights = patch.weights.ravel()
        net = patch.control_points.reshape(len(weights), -1) * weights[:, None]
        W, dW, ddW = R @ weights, np.einsum("qna,n->qa", dR, weights), np.einsum("qnab,n->qab", ddR, weights)
        self.x = R @ net / W[:, None]
        J = (np.einsum("qna,ni->qia", dR, net) - self.x[:, :, None] * dW[:, None]) / W[:, None, None]
        mixed = np.einsum("qia,qb->qiab", J, dW)
        H = np.einsum("qnab,ni->qiab", ddR, net) - mixed - mixed.swapaxes(2, 3)
        H = (H - np.einsum("qi,qab->qiab", self.x, ddW)) / W[:, None, None, None]
        inverse = np.linalg.inv(J)
        self.N, dN, ddN = jet(knots, [p] * len(knots), self.grid)
        self.gradient = gradient = np.einsum("qna,qai->qni", dN, inverse)
        ddN = ddN - np.einsum("qni,qiab->qnab", gradient, H)
        self.laplacian = np.einsum("qai,qnab,qbi->qn", inverse, ddN, inverse)
        self.w = w * np.abs(np.linalg.det(J))
        if side is not None:
            normal = (2 * (side % 2) - 1) * inverse[:, side // 2]
            length = np.linalg.norm(normal, axis=1)
            self.w, self.flux = self.w * length, np.einsum("qni,qi->qn", gradient, normal / length[:, None])

    def sample(self, formula, times):
        values = formula(np.asarray(times)[:, None], list(self.x.T))
        return np.broadcast_to(values, (len(times), len(self.x)))


class Dense:
    """Has M_q, L, M and P on all coefficients; `free` marks the unknown ones."""

    def __init__(self, problem, time_knots, knots):
        self.problem, self.time_knots, self.knots = problem, time_knots, knots
        p, name = problem.discretization.degree, problem.discretization.control_space
        kappa, c, alpha = problem.equation.kappa, problem.equation.reaction, problem.objective.alpha
        self.p, self.volume = p, Points(problem.patch, knots, p)
        self.control_knots = [rougher(t, p, {"discontinuous": p, "reduced": 2, "smooth": 0}[name]) for t in knots]
        self.control_time_knots = rougher(time_knots, p, name != "smooth")
        t, wt = gauss(np.unique(time_knots), p)
        tau, dtau, psi = (
            basis(time_knots, p, t),
            basis(time_knots, p, t, 1),
            basis(self.control_time_knots, p, t),
        )
        v, U = self.volume, self.control_basis(self.volume)
        Mu, self.Mx = U.T @ (v.w[:, None] * U), v.N.T @ (v.w[:, None] * v.N)
        A = U.T @ (v.w[:, None] * (c * v.N - kappa * v.laplacian))
        loads = v.sample(problem.equation.source, t) * v.w @ U
        inner = np.ones([len(k) - p - 1 for k in knots], bool)
        for index, side in enumerate(problem.sides):
            if side.kind == "dirichlet":
                np.moveaxis(inner, index // 2, 0)[-(index % 2)] = False
            else:
                s = Points(problem.patch, knots, p, index)
                gamma = side.gamma if side.kind == "robin" else 0
                A += kappa * self.control_basis(s).T @ (s.w[:, None] * (s.flux + gamma * s.N))
                loads += kappa * s.sample(side.value, t) * s.w @ self.control_basis(s)
        self.inner, wpsi = inner.ravel(), wt[:, None] * psi
        self.free = np.kron(np.arange(tau.shape[1]) > 0, self.inner)
        self.L = np.kron(wpsi.T @ dtau, U.T @ (v.w[:, None] * v.N)) + np.kron(wpsi.T @ tau, A)
        self.M, self.f = np.kron(wpsi.T @ psi, Mu), (wpsi.T @ loads).ravel()
        self._observe()
        Kt, Mt = dtau.T @ (wt[:, None] * dtau), tau.T @ (wt[:, None] * tau)
        self.P = self.Mq + alpha * (np.kron(Kt, self.Mx) + np.kron(Mt, A.T @ np.linalg.solve(Mu, A)))

    def control_basis(self, points):
        return kron([basis(t, self.p, x) for t, x in zip(self.control_knots, points.grid, strict=True)])

    def _observe(self):
        problem, observation = self.problem, self.problem.observation
        t, wt = observed_times(problem, self.time_knots, self.p)
        places = [Points(problem.patch, self.knots, self.p, SIDES.index(s)) for s in observation.sides or ()]
        E, w, data = [], [], []
        for place in places or [self.volume]:
            inside = place.sample(observation.region, [0])[0] if observation.region else 1
            E.append(np.kron(basis(self.time_knots, self.p, t), place.N))
            w.append(np.kron(wt, place.w * inside))
            data.append(place.sample(observation.target, t).ravel())
        self.E, self.w, self.data = map(np.concatenate, (E, w, data))
        self.Mq = self.E.T @ (self.w[:, None] * self.E)

    def solve(self):
        """The coefficients of state and control, the misfit, and the control's norm."""
        v, free, inner, alpha = self.volume, self.free, self.inner, self.problem.objective.alpha
        y, load = np.zeros(len(free)), v.sample(self.problem.equation.initial, [0])[0] * v.w @ v.N
        y[np.flatnonzero(inner)] = np.linalg.solve(self.Mx[inner][:, inner], load[inner])
        L, M, (m, n) = self.L[:, free], self.M, (len(self.M), free.sum())
        KKT = np.block(
            [
                [self.Mq[free][:, free], np.zeros((n, m)), L.T],
                [np.zeros((m, n)), alpha * M, M],
                [L, M, np.zeros((m, m))],
            ]
        )
        b = np.r_[(self.E.T @ (self.w * self.data) - self.Mq @ y)[free], np.zeros(m), self.f - self.L @ y]
        y[free], u, _ = np.split(np.linalg.solve(KKT, b), [n, n + m])
        return y, u, np.sqrt(self.w @ (self.E @ y - self.data) ** 2), np.sqrt(u @ M @ u)

    def control_at_gauss_points(self, u, t):
        return np.kron(basis(self.control_time_knots, self.p, np.array([t])), self.control_basis(self.volume)) @ u
