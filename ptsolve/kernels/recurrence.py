"""Y ← a·AX + b·X + c·Y + d·R for a sparse matrix with rows of one `length`: a step of a polynomial's recurrence."""

from __future__ import annotations

from collections.abc import Callable

from ptsolve.kernels.lanes import Pointer

TILE = 1024  # rows of the matrix that stay in cache while the vectors pass by


def kernel(length: int) -> Callable[..., None]:
    """It takes `count` of the arrays' `rows`, each with its four `factors`."""

    def step(
        columns: Pointer, entries: Pointer, X: Pointer, Y: Pointer, R: Pointer, factors: Pointer, rows: Pointer,
        count: int, n: int,
    ) -> None:  # fmt: skip
        for first in range(0, n, TILE):
            for k in range(count):
                row = rows[k]
                a, b, c, d = factors[4 * row], factors[4 * row + 1], factors[4 * row + 2], factors[4 * row + 3]
                for i in range(first, min(first + TILE, n)):
                    total, place = 0.0, row * n + i
                    for j in range(length):
                        total += entries[i * length + j] * X[row * n + columns[i * length + j]]
                    Y[place] = a * total + (b * X[place] + (c * Y[place] if c else 0.0) + d * R[place])

    return step
