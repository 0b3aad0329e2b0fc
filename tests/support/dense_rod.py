"""The optimum on a rod as one dense least-squares problem, with SciPy's B-splines and none of the solver's code.

The equation is y′ − κy″ + cy = 1 + t·x − u on (0, 2), with y(0) = 1 + x·(2 − x) unless that is unknown.
"""

import numpy as np

from support.dense import basis, gauss

LENGTH, KAPPA, REACTION, CELLS, DEGREE = 2.0, 0.2, 0.3, 6, 2
EQUATION = {"kappa": KAPPA, "reaction": REACTION, "source": "1 + t*x", "initial": "1 + x*(2 - x)", "end_time": 1.0}


def tables(form, folder):
    """The strong form has y = 1 + t at both ends, the weak one at the left end; all others are walls."""
    fixed, wall = {"kind": "dirichlet", "value": "1 + t"}, {"kind": "neumann"}
    common = {"equation": EQUATION, "objective": {"alpha": 1e-3}, "solver": {"rtol": 1e-11}}
    if form == "voxels":
        np.save(folder / "mask.npy", np.ones(CELLS))
        geometry = {"kind": "mask", "mask": str(folder / "mask.npy"), "size": [LENGTH]}
        return common | {"geometry": geometry, "boundary": wall, "discretization": {"time_elements": 7}}
    return common | {
        "geometry": {"size": [LENGTH]},
        "boundary": {"left": fixed, "right": fixed if form == "strong" else wall},
        "discretization": {"form": form, "elements": [CELLS], "time_elements": 7},
    }


class Splines:
    """With y's coefficients, `values`·y′ + `operator`·y − `project`·f(x) is a vector whose norm is that of u."""

    def __init__(self, form):
        self.knots = np.r_[[0] * DEGREE, np.linspace(0, LENGTH, CELLS + 1), [LENGTH] * DEGREE]
        self.x, self.w = gauss(np.unique(self.knots), DEGREE)
        N, dN, ddN = (np.sqrt(self.w)[:, None] * basis(self.knots, DEGREE, self.x, k) for k in range(3))
        self.stiffness = KAPPA * dN.T @ dN + REACTION * N.T @ N
        self.initial = np.linalg.lstsq(self.at(self.x), 1 + self.x * (2 - self.x), rcond=None)[0]
        self.fixed = [0, -1] if form == "strong" else [0]
        self.values, self.operator, self.project = N, REACTION * N - KAPPA * ddN, np.diag(np.sqrt(self.w))
        if form == "weak":
            Q, R = np.linalg.qr(N[:, 1:])
            self.values, self.project = Q.T @ N, Q.T @ self.project
            self.operator = np.linalg.solve(R.T, self.stiffness[1:])

    def at(self, x):
        return basis(self.knots, DEGREE, np.asarray(x))


class Voxels:
    def __init__(self):
        h, identity = LENGTH / CELLS, np.eye(CELLS)
        self.x, self.w, differences = h * (np.arange(CELLS) + 0.5), np.full(CELLS, h), np.diff(identity, axis=0)
        self.stiffness = KAPPA / h * differences.T @ differences + REACTION * h * identity
        self.initial, self.fixed = 1 + self.x * (2 - self.x), []
        self.values = self.project = np.sqrt(h) * identity
        self.operator = self.stiffness / np.sqrt(h)

    def at(self, x):
        return np.array([np.interp(x, self.x, row) for row in np.eye(CELLS)]).T


class DenseRod:
    """Observed are the problem's sensors, or else its target everywhere: at its instants, or always."""

    def __init__(self, problem, form, time_knots):
        self.problem, self.knots = problem, time_knots
        self.space, self.tau = Voxels() if form == "voxels" else Splines(form), problem.objective.persistence or 0.0
        self.t, self.w = gauss(np.unique(time_knots), DEGREE)
        (C, f), (E, data), prior = self._control(), self._observation(), self._prior()
        root = np.sqrt(problem.objective.alpha)
        A, b = np.vstack([E, root * C, root * prior]), np.r_[data, root * f, np.zeros(len(prior))]
        Y = self._given()
        y, free = np.nan_to_num(Y.ravel()), np.isnan(Y.ravel())
        y[free] = np.linalg.lstsq(A[:, free], b - A @ y, rcond=None)[0]
        self.Y, self.objective = y.reshape(Y.shape), np.sum((A @ y - b) ** 2) / 2
        self.misfit, self.control_norm = np.linalg.norm(E @ y - data), np.linalg.norm(C @ y - f)

    def in_time(self, t, order=0):
        return basis(self.knots, DEGREE, np.asarray(t, float), order)

    def state(self, t, x):
        return self.space.at(x) @ (self.in_time([t]) @ self.Y)[0]

    def control(self, t):
        """At the space's points x."""
        space, (value, rate) = self.space, ((self.in_time([t], k) @ self.Y)[0] for k in (0, 1))
        u = space.project @ (1 + t * space.x) - space.values @ rate - space.operator @ value
        return space.project.T @ u / space.w

    def _control(self):
        """‖u‖² + τ²‖u′‖² + τ·(‖u(0)‖² + ‖u(T)‖²), as three stacked functionals."""
        space, rows, loads = self.space, [], []
        rules = [(self.t, self.w, 0), (self.t, self.tau**2 * self.w, 1), (np.array([0, 1.0]), np.full(2, self.tau), 0)]
        for t, w, k in rules:
            value, rate = (np.sqrt(w)[:, None] * self.in_time(t, order) for order in (k, k + 1))
            rows.append(np.kron(rate, space.values) + np.kron(value, space.operator))
            source = np.outer(np.ones_like(t), space.x) if k else 1 + np.outer(t, space.x)
            loads.append((np.sqrt(w)[:, None] * source @ space.project.T).ravel())
        return np.vstack(rows), np.concatenate(loads)

    def _observation(self):
        problem, space = self.problem, self.space
        if readings := problem.readings:
            E, data = np.kron(self.in_time(readings.times), space.at(readings.points[:, 0])), readings.values.ravel()
            return E[~np.isnan(data)], data[~np.isnan(data)]
        t, w = (np.array(problem.instants), np.ones(len(problem.instants))) if problem.instants else (self.t, self.w)
        roots, data = np.sqrt(np.kron(w, space.w)), problem.observation.target(t[:, None], [space.x])
        return roots[:, None] * np.kron(self.in_time(t), space.at(space.x)), roots * data.ravel()

    def _prior(self):
        """Twice the energy of an unknown y(0) − τ·y′(0)."""
        start = self.in_time([0]) - self.tau * self.in_time([0], 1)
        is_unknown = self.problem.equation.initial == "unknown"
        return is_unknown * np.kron(start, np.linalg.cholesky(2 * self.space.stiffness).T)

    def _given(self):
        """The coefficients that the data fix, and NaN."""
        Y = np.full((len(self.knots) - DEGREE - 1, len(self.space.initial)), np.nan)
        if self.problem.equation.initial != "unknown":
            Y[0] = self.space.initial
        Y[:, self.space.fixed] = np.linalg.lstsq(self.in_time(self.t), 1 + self.t, rcond=None)[0][:, None]
        return Y


def assert_matches(result, problem, form, label):
    dense = DenseRod(problem, form, result._header.model.time.basis.knots)
    for t in (0.0, 0.37, 1.0):
        x = dense.space.x
        np.testing.assert_allclose(result.state(t, x), dense.state(t, x), atol=1e-7, err_msg=label)
    for t in (0.0, 0.37):
        np.testing.assert_allclose(result.control(t, x), dense.control(t), atol=1e-6, err_msg=label)
    for name in ("misfit", "control_norm", "objective"):
        np.testing.assert_allclose(result.summary[name], getattr(dense, name), rtol=1e-7, err_msg=f"{label}: {name}")
