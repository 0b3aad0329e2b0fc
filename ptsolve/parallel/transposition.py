"""A dense time matrix applied to distributed rows: transpose, one GEMM, transpose back."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ptsolve.arrays import Array, batches
from ptsolve.parallel.rows import Rows

BUFFER_ENTRIES = 2**19


def transposed_product(matrix: Array, source: Rows, target: Rows, X: Array, out: Array) -> None:
    """out = matrix @ X, for X (own source rows, n) and out (own target rows, n).

    The columns go in rounds. In each, every rank gets all rows of one strip, so the buffers stay small.
    """
    comm, n = source.comm, X.shape[1]
    rounds = -(-n * max(matrix.shape) // (comm.size * BUFFER_ENTRIES))
    width = -(-n // (comm.size * rounds))
    sent, strip = np.zeros((comm.size, source.count, width)), np.empty((source.total, width))
    product, received = np.empty((target.total, width)), np.empty((comm.size, target.count, width))
    for columns in batches(n, 1, comm.size * width):
        strips = [slice(start, min(start + width, n)) for start in range(columns.start, columns.stop, width)]
        for rank, part in enumerate(strips):
            sent[rank, :, : part.stop - part.start] = X[:, part]
        comm.Alltoallv(_equal_parts(sent), _row_parts(strip, source))
        np.matmul(matrix, strip, out=product)
        comm.Alltoallv(_row_parts(product, target), _equal_parts(received))
        for rank, part in enumerate(strips):
            out[:, part] = received[rank, :, : part.stop - part.start]


def _equal_parts(buffer: Array) -> list[object]:
    return [buffer, [buffer[0].size] * len(buffer), MPI.DOUBLE]


def _row_parts(buffer: Array, rows: Rows) -> list[object]:
    return [buffer, (rows.counts * buffer.shape[1]).tolist(), MPI.DOUBLE]
