"""The weak form's optimum by dense linear algebra, with SciPy's B-splines and none of the solver's code.

Patches are glued by comparing the places of their functions. Dirichlet data must be linear in t and constant in space.
"""

import numpy as np

from support.dense import SIDES, Points, basis, gauss, kron, observed_times, rougher


def greville(knots, p):
    return np.convolve(knots[1:-1], np.ones(p) / p, "valid")


class DenseWeak:
    """`knots` holds the state's knot vectors for each patch."""

    def __init__(self, problem, time_knots, knots):
        self.problem, self.time_knots, self.knots = problem, time_knots, knots
        self.p, self.patches = problem.discretization.degree, problem.domain.patches
        self.t, self.wt = gauss(np.unique(time_knots), self.p)
        self._glue()
        self.volumes = [self.points(index) for index in range(len(knots))]
        self._assemble()

    def _glue(self):
        places = [
            patch.on_grid([greville(t, self.p) for t in knots], 0)[()].reshape(patch.dimension, -1).T
            for patch, knots in zip(self.patches, self.knots, strict=True)
        ]
        numbers = np.unique(np.round(np.vstack(places) + 0.1234567, 6), axis=0, return_inverse=True)[1].ravel()
        self.n = numbers.max() + 1
        self.gluing = np.split(np.eye(self.n)[numbers], np.cumsum([len(own) for own in places])[:-1])

    def points(self, index, side=None):
        points = Points(self.patches[index], self.knots[index], self.p, side)
        points.N, points.index = points.N @ self.gluing[index], index
        points.gradient = np.einsum("qni,nm->qmi", points.gradient, self.gluing[index])
        return points

    def coefficient(self, given, points):
        if isinstance(given, dict):
            (name,) = (name for name, members in self.problem.geometry.regions.items() if points.index in members)
            given = given[name]
        return points.sample(given, [0])[0] if callable(given) else np.full(len(points.w), given)

    def _assemble(self):
        equation, n = self.problem.equation, self.n
        self.M, self.K, self.F = np.zeros((n, n)), np.zeros((n, n)), np.zeros((len(self.t), n))
        self.pull, self.rest, self.fixed = np.zeros(n), 0.0, {}  # the energy is y·Ky − 2y·pull + rest
        for v in self.volumes:
            kappa, c, d = self.coefficient(equation.kappa, v), self.coefficient(equation.reaction, v), v.x.shape[1]
            D = np.array([[v.sample(f, [0])[0] for f in row] for row in equation.tensor]) if equation.tensor else None
            flux = v.gradient if D is None else np.einsum("ijq,qnj->qni", D, v.gradient)
            self.M += v.N.T @ (v.w[:, None] * v.N)
            self.K += sum(v.gradient[..., i].T @ ((v.w * kappa)[:, None] * flux[..., i]) for i in range(d))
            self.F += v.sample(equation.source, self.t) * v.w @ v.N
            self._relax(v, c, np.full((len(self.t) + 1, len(c)), equation.background or 0.0))
        for name, side in self.problem.boundary.items():
            for pair in side.sides or [(0, SIDES.index(name))]:
                if pair in self.problem.domain.outer:
                    self._add_side(side, self.points(*pair))
        self.free = np.setdiff1d(np.arange(n), list(self.fixed))

    def _add_side(self, side, s):
        kappa, values = self.coefficient(self.problem.equation.kappa, s), s.sample(side.value, [0, *self.t])
        if side.kind == "dirichlet":
            in_time = s.sample(side.value, greville(self.time_knots, self.p))[:, 0]
            self.fixed |= dict.fromkeys(np.flatnonzero(np.abs(s.N).max(axis=0) > 1e-12), in_time)
        elif side.kind == "neumann":
            self.F += values[1:] * kappa * s.w @ s.N
        elif side.kind == "robin":
            self._relax(s, kappa * side.gamma, values / side.gamma)
        else:
            self._relax(s, np.full(len(s.w), side.transfer), values)

    def _relax(self, points, rate, towards):
        """The term rate·(y − towards), where `towards` is given at t = 0 and at the Gauss points in time."""
        w = rate * points.w
        self.K += points.N.T @ (w[:, None] * points.N)
        self.F += towards[1:] * w @ points.N
        self.pull, self.rest = self.pull + towards[0] * w @ points.N, self.rest + w @ towards[0] ** 2

    def observed(self):
        """E, w and the data, with misfit² = w·(Ey − data)²."""
        problem, observation = self.problem, self.problem.observation
        if readings := problem.readings:
            rows = [
                kron([basis(t, self.p, [xi]) for t, xi in zip(self.knots[index], at, strict=True)]) @ self.gluing[index]
                for index, at in zip(*problem.domain.locate(readings.points), strict=True)
            ]
            E, data = np.kron(basis(self.time_knots, self.p, readings.times), np.vstack(rows)), readings.values.ravel()
            return E, ~np.isnan(data), np.nan_to_num(data)
        t, wt = observed_times(problem, self.time_knots, self.p)
        E, w, data = [], [], []
        for place in [self.points(*side) for side in problem.observed_sides] or self.volumes:
            E.append(np.kron(basis(self.time_knots, self.p, t), place.N))
            w.append(np.kron(wt, place.w * (place.sample(observation.region, [0])[0] if observation.region else 1)))
            data.append(place.sample(observation.target, t).ravel())
        return tuple(map(np.concatenate, (E, w, data)))

    def control(self):
        """u = g − G·y in B-splines of time and the free functions, and the Gram matrix of its norm."""
        p, free, theta = self.p, self.free, self.problem.objective.persistence or 0.0
        self.control_knots = knots = rougher(self.time_knots, p, 1)
        psi, slope, ends = basis(knots, p, self.t), basis(knots, p, self.t, 1), basis(knots, p, knots[[0, -1]])
        gram, M = psi.T * self.wt @ psi, self.M[free][:, free]
        fit, inverse = np.linalg.solve(gram, psi.T * self.wt), np.linalg.inv(M)
        value, rate = (fit @ basis(self.time_knots, p, self.t, order) for order in (0, 1))
        G = np.kron(rate, inverse @ self.M[free]) + np.kron(value, inverse @ self.K[free])
        norm = gram + theta**2 * (slope.T * self.wt @ slope) + theta * ends.T @ ends
        return (fit @ self.F[:, free] @ inverse).ravel(), G, np.kron(norm, M)

    def solve(self):
        """Sets `y` and `u`, as (functions in time, functions in space), and returns the summary's figures."""
        problem, free, alpha = self.problem, self.free, self.problem.objective.alpha
        (E, w, data), (g, G, norm) = self.observed(), self.control()
        y = np.zeros((len(self.time_knots) - self.p - 1, self.n))
        for number, values in self.fixed.items():
            y[:, number] = values
        is_unknown, is_free = problem.initial is None, np.zeros(y.shape, bool)
        is_free[0 if is_unknown else 1 :, free] = True
        if not is_unknown:
            load = sum(v.sample(problem.initial, [0])[0] * v.w @ v.N for v in self.volumes) - self.M @ y[0]
            y[0, free] = np.linalg.solve(self.M[free][:, free], load[free])
        S, b = E.T * w @ E + alpha * G.T @ norm @ G, E.T @ (w * data) + alpha * G.T @ norm @ g
        theta, at_zero = problem.objective.persistence or 0.0, [basis(self.time_knots, self.p, 0.0, k) for k in (0, 1)]
        start = np.kron(at_zero[0] - theta * at_zero[1], np.eye(self.n)) * is_unknown
        S, b = S + 2 * alpha * start.T @ self.K @ start, b + 2 * alpha * start.T @ self.pull
        y[is_free] = np.linalg.solve(S[is_free.ravel()][:, is_free.ravel()], (b - S @ y.ravel())[is_free.ravel()])
        u, y0 = g - G @ y.ravel(), start @ y.ravel()
        self.y, self.u, squared = y, u.reshape(-1, len(free)), w @ (E @ y.ravel() - data) ** 2
        prior = 2 * (y0 @ self.K @ y0 - 2 * y0 @ self.pull + self.rest) * is_unknown
        objective = (squared + alpha * (u @ norm @ u + prior)) / 2
        return {"misfit": np.sqrt(squared), "control_norm": np.sqrt(u @ norm @ u), "objective": objective}

    def at(self, t):
        """The Gauss points, and the state and the control there."""
        N, x = np.vstack([v.N for v in self.volumes]), np.vstack([v.x for v in self.volumes])
        state = N @ (basis(self.time_knots, self.p, t) @ self.y)
        return x, state, N[:, self.free] @ (basis(self.control_knots, self.p, t) @ self.u)
