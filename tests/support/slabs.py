"""Small problems on every kind of spline space, and a comparison of a rank's share with the whole."""

from pathlib import Path

import numpy as np

from ptsolve.splines.patch import Patch
from support import patches
from support.problems import changed, tables

MIXED = {
    "left": {"kind": "robin", "gamma": 0.7, "value": "t * y"},
    "right": {"kind": "dirichlet", "value": "1 + t * x * y"},
    "bottom": {"kind": "dirichlet", "value": "cos(x + t)"},
    "top": {"kind": "neumann", "value": "sin(x * t)"},
}
INSTANTS = [0, 0.5, 1]


def warped():
    """A patch whose det J does not separate."""
    corners = np.array([[[0, 0], [0.1, 1]], [[1.2, -0.1], [2.0, 1.7]]])
    return Patch([[0, 0, 1, 1]] * 2, corners)


def cases(folder):
    """Tables by name. All have room for four slabs."""
    folder = Path(folder)
    images = np.random.default_rng(0).uniform(0, 1, (3, 30, 7))
    images[0, 2:29, 1:], images[1, :4, :2] = np.nan, np.nan
    np.save(folder / "images.npy", images)
    plain = tables() | {
        "equation": {"kappa": 0.1, "reaction": 0.3, "initial": "cos(x) + y", "source": "x * t + sin(t * y)"},
        "boundary": MIXED,
        "observation": {"target": "x + t * y", "intervals": [[0.5, 1.0]]},
        "discretization": {"elements": [9, 4], "time_elements": 4},
    }

    def on(name, *shape):
        return changed(plain | {"geometry": {}}, **patches.saved(shape, folder / f"{name}.txt"))

    ring, skew = plain | {"geometry": {"kind": "quarter-annulus"}}, on("warped", warped())
    turned = on("turned", patches.turned(warped(), (1, 0), (False, False)))
    solid = changed(on("solid", patches.extruded(patches.sector(1, 2, 1), 1)), discretization__elements=[8, 2, 3])
    scans = changed(plain, equation__initial="image")
    scans["observation"] = {"images": f"{folder}/images.npy", "instants": INSTANTS}
    region, sides = {"observation__region": "x > 0.6"}, {"observation__sides": ["left", "top"]}
    both = {
        "box": plain,
        "box-region": changed(plain, **region),
        "box-images": scans,
        "ring": ring,
        "ring-sides": changed(ring, **sides),
        "warped": changed(skew, discretization__degree=3, **region),
        "turned": changed(turned, **region),
        "solid": solid,
    }
    found = {
        f"{form}-{name}": changed(own, discretization__form=form)
        for form in ("strong", "weak")
        for name, own in both.items()
    }
    glued = {"kind": "neumann", "value": "t", "low": {"where": "y < 1e-6", "kind": "dirichlet", "value": "x + t"}}
    halves = changed(on("halves", *patches.half_ring()), discretization__elements=[6, 6]) | {"boundary": glued}
    ball = on("ball", patches.ball()) | {"boundary": {"kind": "exchange", "transfer": 1, "value": "z"}}
    return found | {
        "strong-reduced": changed(
            found["strong-ring"], discretization__control_space="reduced", discretization__degree=3
        ),
        "strong-smooth": changed(found["strong-box"], discretization__control_space="smooth"),
        "weak-layered": changed(found["weak-box"], equation__kappa="0.1 + (x > 0.5)", equation__initial="unknown"),
        "weak-tensor": changed(found["weak-box-region"], equation__tensor=[[1, 0], [0, 3]]),
        "weak-quartic": changed(found["weak-ring"], discretization__degree=4),
        "weak-halves": halves,
        "weak-halves-region": changed(halves, **region),
        "weak-ball": changed(ball, discretization__elements=[8, 4, 4]),
    }


def compare(problem, grid):
    """Everything that a share computes must be this rank's part of what the whole computes."""
    from ptsolve.parallel.shares import Division
    from ptsolve.spaces.model import discretise, observe

    model, alone = discretise(problem, grid), discretise(problem)
    share, whole, (run,), random = model.space, alone.space, model.runs, np.random.default_rng(0)
    own, controls = (Division(grid.space, count).own for count in (share.unknowns, share.control.size))
    X, Y, U = (random.standard_normal((5, n)) for n in (whole.unknowns, whole.size, whole.control.size))

    def results(model, own, run, controls):
        space, x, y, u = model.space, X[:, own].copy(), Y[:, run].copy(), U[:, controls].copy()
        observed, shifts = observe(problem, model), np.arange(1.0, 6)
        operator, equation = space.operator, space.control.equation(5)
        space.assemble()

        def filled(method, *arguments, like=x):
            method(*arguments, out := np.zeros_like(like))
            return out

        lifted, warnings = space.lifting(model.time, slice(0, model.time.basis.size))
        yield "lifting", run, lifted
        yield "warnings", None, warnings
        yield "footprint", None, space.footprint()
        yield "strength", None, [round(probe.strength, 9) for probe in observed.probes]
        yield "add_unknowns", run, filled(space.add_unknowns, x, like=y)
        yield "restrict", own, filled(space.restrict, y)
        yield "mass", own, operator.mass(x)
        yield "stiffness", own, operator.stiffness(x)
        yield "blocks", own, filled(operator.blocks, shifts, x)
        yield "asymmetry", None, round(operator.asymmetry, 10)
        yield "skew", own, filled(operator.skew, x) + x
        yield "L", controls, equation.L(y, y[::-1].copy())
        yield "LT", run, np.vstack(equation.LT(u))
        yield "control", controls, np.vstack([space.control.mass(u), space.control.solve(u)])
        for name, drive in space.drives().items():
            rows = drive.rows(model.time, np.eye(5, model.time.control_basis.size))[:]
            drive.subtract(loads := np.zeros_like(u), rows)
            yield name, controls, loads
        yield "loads", run, sum(p.points.loads(p.weights * p.points.values(y)) for p in observed.probes)
        if observed.mean:
            yield "gram", own, sum(p.points.gram(x, p.weights) for p in observed.mean)
        if space.form == "weak":
            energy, gradient = space.energy(y[0])
            yield "energy", run, energy * gradient[None]
        if space.matrices.modes:
            yield "modes", own, filled(space.matrices.modes.solver(shifts, shifts, observed.mean).solve, x)
        for name, matrix in zip("MQB", space.matrices.assembled(observed.mean), strict=True):
            yield name, own, X @ matrix.T
        for level, P in enumerate(space.matrices.prolongations()):
            yield f"level {level}", Division(model.grid.space, P.shape[0]).own, P.toarray().T

    expected = list(results(alone, *[slice(None)] * 3))
    for (name, part, found), (_, _, value) in zip(list(results(model, own, run, controls)), expected, strict=True):
        if part is None:
            assert found == value, (name, found, value)
        else:
            assert np.abs(found - value[:, part]).max(initial=0) <= 1e-7 * np.abs(value).max(), name
