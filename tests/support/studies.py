"""Small studies whose truth comes from a dense eigendecomposition, or a closed form."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from support.voxels import laplacian

VISITS = np.array([0.0, 2.0, 5.0, 9.0, 14.0])
KAPPA, REACTION, INFLOW = {"outer": 0.8, "inner": 0.3}, 0.05, [0.3, -0.2, 0.1, 0.0]


def disk(n=18):
    """Labels: a disk with a core."""
    r = np.hypot(*(np.indices((n, n)) - (n - 1) / 2)) / n
    return np.where(r < 0.3, 2, r < 0.48).astype(int)


def stepped(A, start, forcing, times, steps=200):
    """y′ + Ay = forcing(t), exactly for a forcing that is constant on each of many steps."""
    w, V = np.linalg.eigh(A)
    states, y = [start], V.T @ start
    for a, b in pairwise(times):
        h = (b - a) / steps
        for t in a + h * (np.arange(steps) + 0.5):
            y = np.exp(-w * h) * y - np.expm1(-w * h) / w * (V.T @ forcing(t))
        states.append(V @ y)
    return np.array(states)


def tracer_study(noise=0.01, seed=0):
    """The surface follows the natural spline through its scans, plus the bumps INFLOW."""
    labels = disk()
    A, faces = laplacian(labels > 0, [1, 1], np.array([0, *KAPPA.values()])[labels])
    surface = np.array([bool(own) for own in faces])
    peak = 3 + np.argwhere(labels)[surface, 0] / 4
    scans = VISITS[:, None] / peak * np.exp(1 - VISITS[:, None] / peak)
    spline = CubicSpline(VISITS, scans, bc_type="natural")

    def forcing(t):
        k = np.searchsorted(VISITS, t) - 1
        s = (t - VISITS[k]) / (VISITS[k + 1] - VISITS[k])
        return -A[~surface][:, surface] @ (spline(t) + INFLOW[k] * 4 * s * (1 - s) * scans[k : k + 2].mean(axis=0))

    inner = A[~surface][:, ~surface] + REACTION * np.eye(np.count_nonzero(~surface))
    values = np.empty((len(VISITS), len(A)))
    values[:, surface], values[:, ~surface] = scans, stepped(inner, np.zeros(len(inner)), forcing, VISITS)
    images = np.zeros((len(VISITS), *labels.shape))
    images[:, labels > 0] = values + noise * np.random.default_rng(seed).standard_normal(values.shape)
    return {
        "geometry": {"kind": "mask", "mask": labels, "size": labels.shape, "regions": {"outer": [1], "inner": [2]}},
        "equation": {"kappa": {"outer": 0.3, "inner": 0.6}, "reaction": 0.01, "initial": "image"},
        "boundary": {"value": "images"},
        "observation": {"images": images, "instants": VISITS.tolist()},
        "objective": {"alpha": 100.0},
        "discretization": {"time_elements": 12},
    }


def cosines(t, x, kappa=0.02, reaction=0.3, background=0.0):
    """On the unit interval behind walls."""
    modes = sum(a * np.cos(k * np.pi * x) * np.exp(-kappa * (k * np.pi) ** 2 * t) for k, a in enumerate([1, 0.7, 0.5]))
    return background + modes * np.exp(-reaction * t)


COSINES_AT_START = "1 + 0.7 * cos(pi * x) + 0.5 * cos(2 * pi * x)"
LOG_TIMES, PLACES = np.linspace(0, 3, 31), {"a": 0.1, "b": 0.4, "c": 0.9}
READINGS = cosines(LOG_TIMES[:, None], np.array(list(PLACES.values())))


def on_interval(truth, kind="box", times=(0, 0.5, 1, 2, 3), noise=0.0, n=40, seed=0):
    """Scans of truth(t, x) behind walls."""
    images = truth(np.array(times)[:, None], (np.arange(n) + 0.5) / n)
    images = images + noise * np.random.default_rng(seed).standard_normal(images.shape)
    return {
        "geometry": {"kind": kind, "size": [1.0]},
        "equation": {"kappa": 0.01, "reaction": 0.1, "initial": "image"},
        "boundary": {"kind": "neumann"},
        "observation": {"images": images, "instants": list(times)},
        "objective": {"alpha": 1.0},
        "discretization": {"time_elements": 12},
    }


def logged(kind, offsets=0.0):
    """Three sensors of `cosines`, whose readings are written to log.csv."""
    np.savetxt("log.csv", np.c_[LOG_TIMES, READINGS + offsets], delimiter=",", header="time,a,b,c", comments="")
    tables = on_interval(cosines, kind) | {"observation": {"sensors": "log.csv", "points": PLACES}}
    tables["geometry"] |= {"mask": np.ones(15)} if kind == "mask" else {}
    return tables | {"equation": {"kappa": 0.02, "reaction": 0.3, "initial": COSINES_AT_START}}


def write_problem(tables, name="p.toml"):
    """With its arrays as .npy files."""

    def text(key, value):
        if isinstance(value, np.ndarray):
            np.save(f"{key}.npy", value)
            return json.dumps(f"{key}.npy")
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k} = {text(k, v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    Path(name).write_text("".join(f"{key} = {text(key, table)}\n" for key, table in tables.items()))
    return name
