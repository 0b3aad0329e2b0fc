"""Iterations of the condensed form with exact or squared blocks, for each kind of observation, over α and κ."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import ptsolve
from benchmarks import harness

INTERVALS, INSTANTS = {"intervals": [[0.25, 0.3125], [0.75, 0.8125]]}, {"instants": [0.25, 0.6, 1.0]}
REGION, SIDE = {"region": "(x - 1.06)^2 + (y - 1.06)^2 < 0.16"}, {"sides": ["right"]}
KINDS: dict[str, dict[str, Any]] = {
    "everywhere, always": {},
    "intervals": INTERVALS,
    "instants": INSTANTS,
    "region": REGION,
    "side": SIDE,
    "intervals × region": {**INTERVALS, **REGION},
    "instants × region": {**INSTANTS, **REGION},
    "instants × side": {**INSTANTS, **SIDE},
}
ALPHAS, KAPPAS = (1, 1e-2, 1e-4, 1e-6, 1e-8), (1e-3, 1e-2, 1e-1, 1, 10)


def iterations(observation: dict[str, Any], alpha: float, kappa: float, options: argparse.Namespace) -> int:
    problem = {
        "equation": {"kappa": f"{kappa} * (1 + 999 * (x > y))" if options.jump else kappa},
        "boundary": {"right": {"kind": "neumann"}},
        "observation": {"target": "sin(4*t) * (x > y)", **observation},
        "objective": {"alpha": alpha},
        "discretization": {"level": options.level, "form": options.form, "degree": options.degree},
        "solver": {"blocks": options.blocks, "max_iterations": 5000},
    }
    return ptsolve.solve(problem).summary["iterations"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--form", choices=["strong", "weak"], default="strong")
    parser.add_argument("--jump", action="store_true", help="κ is 1,000 times as large in half of the annulus")
    parser.add_argument("--blocks", default="cholesky")
    parser.add_argument("--level", type=int, default=5)
    parser.add_argument("--degree", type=int, default=2)
    options, rows = parser.parse_args(), []
    warnings.filterwarnings("ignore", "convergence was slow")
    for name, observation in KINDS.items():
        counts = [[iterations(observation, alpha, kappa, options) for kappa in KAPPAS] for alpha in ALPHAS]
        rows.append([name, *(f"{min(row)}–{max(row)}" for row in counts)])
    print(harness.table(["observation", *(f"α = {alpha:g}" for alpha in ALPHAS)], rows))


if __name__ == "__main__":
    main()
