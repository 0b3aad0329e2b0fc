"""K·X + M·Y on a box, or K·X and M·X, one layer at a time. Here the lanes hold neighbours along the last axis."""

from __future__ import annotations

from collections.abc import Callable

from ptsolve.kernels.lanes import Pointer, access


def kernel(width: int, p: int, is_sum: int) -> Callable[..., None]:
    """X, Y and out are (rows, n1, n2, n3). Y is read if `is_sum`, and else receives M·X.

    The bands of (M, K) along each axis are (2, 2p + 1, n), and zero where they reach past an end. `work` is zero, and
    has room for two layers and for two lines with p more entries at each end. A line's last strip may overlap.
    """
    (zero, load, store), taps = access(width), 2 * p + 1

    def products(
        first: Pointer, second: Pointer, third: Pointer, X: Pointer, Y: Pointer, out: Pointer, work: Pointer,
        rows: int, n1: int, n2: int, n3: int,
    ) -> None:  # fmt: skip
        layer = n2 * n3
        m_line, k_line = 2 * layer + p, 2 * layer + n3 + 3 * p
        for place in range(rows * n1):
            i = place % n1
            for strip in range((layer + width - 1) // width):
                at, m, k = min(strip * width, layer - width), zero(), zero()
                for tap in range(taps):
                    source = (place - i + min(max(i + tap - p, 0), n1 - 1)) * layer + at
                    m += first[tap * n1 + i] * load(X, source)
                    k += first[(taps + tap) * n1 + i] * load(X, source)
                    if is_sum:
                        k += first[tap * n1 + i] * load(Y, source)
                store(work, at, m)
                store(work, layer + at, k)
            for j in range(n2):
                for strip in range((n3 + width - 1) // width):
                    at, m, k = min(strip * width, n3 - width), zero(), zero()
                    for tap in range(taps):
                        source = min(max(j + tap - p, 0), n2 - 1) * n3 + at
                        mass, stiffness = second[tap * n2 + j], second[(taps + tap) * n2 + j]
                        m += mass * load(work, source)
                        k += mass * load(work, layer + source) + stiffness * load(work, source)
                    store(work, m_line + at, m)
                    store(work, k_line + at, k)
                for strip in range((n3 + width - 1) // width):
                    at, m, k = min(strip * width, n3 - width), zero(), zero()
                    for tap in range(taps):
                        masses, x = load(third, tap * n3 + at), load(work, m_line + at + tap - p)
                        m += masses * x
                        k += masses * load(work, k_line + at + tap - p) + load(third, (taps + tap) * n3 + at) * x
                    store(out, place * layer + j * n3 + at, k)
                    if not is_sum:
                        store(Y, place * layer + j * n3 + at, m)

    return products
