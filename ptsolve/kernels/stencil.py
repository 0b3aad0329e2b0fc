"""out_j = (shifts_j·M + B)·X_j for two stencils on a tensor grid, or M·X_j for one."""

from __future__ import annotations

from collections.abc import Callable

from ptsolve.kernels.lanes import Pointer, access, transposing


def kernel(width: int, taps: int, lines: int, is_pair: int, run: int) -> Callable[..., None]:
    """A row of a stencil has `lines` runs of `taps` entries, which begin at `offsets` from the diagonal.

    A chunk of the stencils stays in cache while all rows pass by. `work` has lanes for a `run` of products that wait
    to be unpacked, and for the points that the chunk reaches.
    """
    (zero, load, store), (pack, unpack) = access(width), transposing(width)

    def products(
        M: Pointer, B: Pointer, offsets: Pointer, shifts: Pointer, X: Pointer, out: Pointer, work: Pointer,
        rows: int, n: int, chunk: int,
    ) -> None:  # fmt: skip
        reach = -offsets[0]
        start = 0
        while start < n:
            stop = min(start + chunk, n)
            low, high, origin = max(start - reach, 0), min(stop + reach, n), run + reach - start
            for i in range(start - reach, low):
                store(work, (origin + i) * width, zero())
            for i in range(high, stop + reach):
                store(work, (origin + i) * width, zero())
            for row in range(0, rows, width):
                count = min(width, rows - row)
                pack(X, row * n + low, n, count, high - low, work, (origin + low) * width)
                for first in range(start, stop, run):
                    length = min(run, stop - first)
                    for i in range(first, first + length):
                        m, b = zero(), zero()
                        for line in range(lines):
                            entry, place = (i * lines + line) * taps, origin + i + offsets[line]
                            for tap in range(taps):
                                x = load(work, (place + tap) * width)
                                m += M[entry + tap] * x
                                if is_pair:
                                    b += B[entry + tap] * x
                        store(work, (i - first) * width, load(shifts, row) * m + b if is_pair else m)
                    unpack(out, row * n + first, n, count, length, work, 0)
            start = stop

    return products
