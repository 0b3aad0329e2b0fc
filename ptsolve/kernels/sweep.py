"""A sum of terms at the Gauss points of a patch, its transpose, or one after the other; `strong/compiled.py` drives it.

The points are taken one line along the last axis at a time. Terms that agree along the other axes form a group. Each
group first reduces the coefficients around the line to one `partial` line; a point then combines p + 1 of its entries.
Group 0 reads the rate and all others the value. Only the p + 1 layers around the line are in lanes, in a `ring`.
"""

from __future__ import annotations

from collections.abc import Callable

from numba import njit

from ptsolve.kernels.lanes import Pointer, access, transposing


def kernel(width: int, taps: int, around: int, forward: int, backward: int) -> Callable[..., None]:
    """`taps` is p + 1, and `around` lines of coefficients meet a line of points.

    Going both ways, it overwrites rate and value, and `values` only gets each row's sum of squares.
    """
    (zero, load, store), (pack, unpack) = access(width), transposing(width)

    @njit
    def weigh(
        terms: Pointer, count: int, places: Pointer, line: int, coefficients: Pointer, trailing: Pointer,
        weights: Pointer, points: int,
    ) -> None:  # fmt: skip
        """weights[group, tap, point] += a term's coefficient times its function along the last axis."""
        for term in range(count):
            place, group = places[line * count + term], terms[3 * term]
            low, high = terms[3 * term + 1], terms[3 * term + 2]
            for tap in range(taps if place >= 0 else 0):
                target, source = (group * taps + tap) * points + low, (term * taps + tap) * points + low
                for q in range(high - low):
                    weights[target + q] += coefficients[place + q] * trailing[source + q]

    def sweep(
        rate: Pointer, value: Pointer, values: Pointer, rows: int,
        layers: int, layer: int, functions: int, lines: int, points: int, groups: int, count: int,
        fronts: Pointer, starts: Pointer, members: Pointer, leading: Pointer, firsts: Pointer, supports: Pointer,
        terms: Pointer, places: Pointer, coefficients: Pointer, trailing: Pointer,
        ring: Pointer, partial: Pointer, at_points: Pointer, weights: Pointer,
    ) -> None:  # fmt: skip
        size, quarter = layers * layer, taps * layer  # the ring holds rate, value, and then their loads
        entered, left, squares = 0, 0, zero()
        for line in range(lines + 1):
            while backward and left < fronts[line]:
                slot = left % taps * layer
                unpack(rate, left * layer, size, rows, layer, ring, (2 * quarter + slot) * width)
                unpack(value, left * layer, size, rows, layer, ring, (3 * quarter + slot) * width)
                left += 1
            if line == lines:
                break
            while entered < fronts[line] + taps:
                slot = entered % taps * layer
                if forward:
                    pack(rate, entered * layer, size, rows, layer, ring, slot * width)
                    pack(value, entered * layer, size, rows, layer, ring, (quarter + slot) * width)
                for i in range(slot, slot + layer if backward else slot):
                    store(ring, (2 * quarter + i) * width, zero())
                    store(ring, (3 * quarter + i) * width, zero())
                entered += 1

            listed, end = line * (groups + 1) + 1, line * (groups + 1) + 1 + members[line * (groups + 1)]
            for k in range(listed, end):
                for i in range(taps * points):
                    weights[members[k] * taps * points + i] = 0.0
            weigh(terms, count, places, line, coefficients, trailing, weights, points)

            if forward:
                for k in range(listed, end):
                    group = members[k]
                    for j in range(functions):
                        total = zero()
                        for a in range(around):
                            place = min(group, 1) * quarter + starts[line * around + a] + j
                            total += leading[(line * groups + group) * around + a] * load(ring, place * width)
                        store(partial, (j * groups + group) * width, total)
                for q in range(points):
                    total = zero()
                    for k in range(listed, end):
                        for tap in range(taps):
                            x = load(partial, ((firsts[q] + tap) * groups + members[k]) * width)
                            total += weights[(members[k] * taps + tap) * points + q] * x
                    store(at_points, q * width, total)
                    squares += total * total
            if not backward:
                unpack(values, line * points, lines * points, rows, points, at_points, 0)
                continue
            if not forward:
                pack(values, line * points, lines * points, rows, points, at_points, 0)

            for j in range(functions):
                for k in range(listed, end):
                    total = zero()
                    for q in range(supports[2 * j], supports[2 * j + 1]):
                        total += weights[(members[k] * taps + j - firsts[q]) * points + q] * load(at_points, q * width)
                    store(partial, members[k] * width, total)
                for a in range(around):
                    place, factors = (2 * quarter + starts[line * around + a] + j) * width, line * groups * around + a
                    store(ring, place, load(ring, place) + leading[factors] * load(partial, 0))
                    total = load(ring, place + quarter * width)
                    for k in range(listed + 1, end):
                        total += leading[factors + members[k] * around] * load(partial, members[k] * width)
                    store(ring, place + quarter * width, total)
        if forward and backward:
            store(values, 0, squares)

    return sweep
