"""Y ← a·AX + b·X + c·Y + d·R for a sparse matrix with rows of one `length`: a step of a polynomial's recurrence."""

from __future__ import annotations

from collections.abc import Callable

from numba import njit

from ptsolve.kernels.lanes import Pointer

TILE = 1024  # rows of the matrix that stay in cache while the vectors pass by

Factors = tuple[float, float, float, float]


@njit
def _factors(table: Pointer, row: int) -> Factors:
    return table[4 * row], table[4 * row + 1], table[4 * row + 2], table[4 * row + 3]


@njit
def _update(X: Pointer, Y: Pointer, R: Pointer, factors: Factors, place: int, product: float) -> None:
    a, b, c, d = factors
    Y[place] = a * product + (b * X[place] + (c * Y[place] if c else 0.0) + d * R[place])


def kernel(length: int) -> Callable[..., None]:
    """It takes `count` of the arrays' `rows`, each with four factors in a `table`. Two at a time share loads of A."""

    @njit
    def product(columns: Pointer, entries: Pointer, X: Pointer, start: int, i: int) -> float:
        total = 0.0
        for j in range(length):
            total += entries[i * length + j] * X[start + columns[i * length + j]]
        return total

    def step(
        columns: Pointer, entries: Pointer, X: Pointer, Y: Pointer, R: Pointer, table: Pointer, rows: Pointer,
        count: int, n: int,
    ) -> None:  # fmt: skip
        for first in range(0, n, TILE):
            tile = range(first, min(first + TILE, n))
            for k in range(0, count - 1, 2):
                one, other = rows[k], rows[k + 1]
                of_one, of_other = _factors(table, one), _factors(table, other)
                for i in tile:
                    for_one = product(columns, entries, X, one * n, i)
                    for_other = product(columns, entries, X, other * n, i)
                    _update(X, Y, R, of_one, one * n + i, for_one)
                    _update(X, Y, R, of_other, other * n + i, for_other)
            if count % 2:
                last = rows[count - 1]
                of_last = _factors(table, last)
                for i in tile:
                    _update(X, Y, R, of_last, last * n + i, product(columns, entries, X, last * n, i))

    return step
