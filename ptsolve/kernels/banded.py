"""Solves the banded systems s_j·m + q_j·o + b for all modes, factorising each on the way: that is quicker than reading
stored factors. Here the lanes hold neighbouring modes.
"""

from __future__ import annotations

from collections.abc import Callable

from ptsolve.kernels.lanes import Pointer, access


def kernel(width: int, p: int, matrices: int) -> Callable[..., None]:
    """X and out are (rows, n, modes), `shifts` (rows, matrices) and `bands` (strips, n, p + 1, matrices, width).

    The last strip ends with the modes, so it may overlap the one before. `work` (n + 2p + 1, p + 2, width) is zero
    but for its first line of ones. For each position it holds 1/D, the p entries of L leftwards, and the solution.
    """
    zero, load, store = access(width)
    step, solution = (p + 2) * width, (p + 1) * width

    def solve(
        bands: Pointer, shifts: Pointer, X: Pointer, out: Pointer, work: Pointer, rows: int, n: int, modes: int
    ) -> None:
        for strip in range((modes + width - 1) // width):
            for row in range(rows):
                start = row * n * modes + min(strip * width, modes - width)
                for i in range(n):
                    here, y, pivot = (i + p + 1) * step, load(X, start + i * modes), zero()
                    for back in range(p + 1):
                        k, entry = p - back, zero()
                        for matrix in range(matrices):
                            place = ((strip * n + i) * (p + 1) + back) * matrices + matrix
                            entry += shifts[row * matrices + matrix] * load(bands, place * width)
                        for j in range(k + 1, p + 1):  # the first row of `work` keeps this row of L·D
                            entry -= load(work, j * width) * load(work, here - k * step + (j - k) * width)
                        if k:
                            factor = entry * load(work, here - k * step)
                            store(work, k * width, entry)
                            store(work, here + k * width, factor)
                            y -= factor * load(work, here - k * step + solution)
                        pivot = entry
                    store(work, here, load(work, 0) / pivot)
                    store(work, here + solution, y)
                for i in range(n - 1, -1, -1):
                    here = (i + p + 1) * step
                    x = load(work, here) * load(work, here + solution)
                    for back in range(p):
                        k = p - back
                        x -= load(work, here + k * step + k * width) * load(work, here + k * step + solution)
                    store(work, here + solution, x)
                    store(out, start + i * modes, x)

    return solve
