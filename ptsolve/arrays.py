"""The array type, and cache-sized batches of rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

BATCH_ENTRIES = 2**17


def batches(rows: int, row_size: int, entries: int = BATCH_ENTRIES) -> Iterator[slice]:
    """Cut `rows` rows into runs of about `entries` numbers, so that temporaries stay in cache."""
    step = max(1, entries // max(1, row_size))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def outer(vectors: Sequence[Array]) -> Array:
    """The tensor product of vectors: shapes (n₁,), (n₂,), … → (n₁, n₂, …)."""
    return reduce(np.multiply.outer, vectors)


def on_axis(vector: Array, axis: int, dimensions: int) -> Array:
    """View a vector so that it broadcasts along one of `dimensions` axes."""
    return vector.reshape([len(vector) if k == axis else 1 for k in range(dimensions)])


def nonzero_rows(array: Array) -> Array:
    """Which rows have anything in them. A sample of a row mostly tells."""
    return np.array([row[::97].any() or row.any() for row in array], bool)


def flat_rows(array: Array) -> Array:
    """Shape (rows, …) → (rows, n); unlike reshape(rows, -1), this allows zero rows."""
    return array.reshape(len(array), int(np.prod(array.shape[1:])))


def summed_into_first(arrays: Iterable[Array]) -> Array:
    """Sum fresh arrays into the first of them."""
    arrays = iter(arrays)
    total = next(arrays)
    for array in arrays:
        total += array
    return total


def add_product(matrix: Array, X: Array, out: Array) -> None:
    """out += matrix @ X, with no temporary. `out` must be contiguous."""
    from scipy.linalg.blas import dgemm

    assert out.flags.c_contiguous
    if matrix.size and out.size:
        dgemm(1.0, X.T, matrix.T, 1.0, out.T, overwrite_c=True)
