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
    """An element has `taps` = p + 1 points and functions along the line, and `around` lines of coefficients meet it.

    Going both ways, it overwrites rate and value, and `values` only gets each row's sum of squares.
    """
    (zero, load, store), (pack, unpack) = access(width), transposing(width)
    square = taps * taps

    @njit
    def weigh(terms: Pointer, at: int, coefficients: Pointer, trailing: Pointer, weights: Pointer, groups: int) -> None:
        """weights[element, group, function, point] += a term's coefficient times its functions along the line."""
        group, first, stop, place, source = terms[at], terms[at + 1], terms[at + 2], terms[at + 3], terms[at + 4]
        for e in range(first, stop):
            target = (e * groups + group) * square
            for point in range(taps):
                coefficient = coefficients[place + (e - first) * taps + point]
                for tap in range(taps):
                    entry = tap * taps + point
                    weights[target + entry] += coefficient * trailing[(source + e) * square + entry]

    def sweep(
        rate: Pointer, value: Pointer, values: Pointer, rows: int,
        layers: int, layer: int, functions: int, lines: int, elements: int, most_groups: int, most_terms: int,
        fronts: Pointer, starts: Pointer, counts: Pointer, leading: Pointer, firsts: Pointer,
        terms: Pointer, coefficients: Pointer, trailing: Pointer,
        ring: Pointer, partial: Pointer, at_points: Pointer, weights: Pointer,
    ) -> None:  # fmt: skip
        size, points, quarter = layers * layer, elements * taps, taps * layer  # the ring: rate, value, and their loads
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

            groups, factors = counts[line], line * most_groups * around
            for i in range(elements * groups * square):
                weights[i] = 0.0
            for term in range(line * most_terms, (line + 1) * most_terms):
                weigh(terms, 5 * term, coefficients, trailing, weights, groups)

            if forward:
                for group in range(groups):
                    for j in range(functions):
                        total = zero()
                        for a in range(around):
                            place = (quarter if group else 0) + starts[line * around + a] + j
                            total += leading[factors + group * around + a] * load(ring, place * width)
                        store(partial, (group * functions + j) * width, total)
                for e in range(elements):
                    for point in range(taps):
                        total = zero()
                        for group in range(groups):
                            for tap in range(taps):
                                x = load(partial, (group * functions + firsts[e] + tap) * width)
                                total += weights[(e * groups + group) * square + tap * taps + point] * x
                        store(at_points, (e * taps + point) * width, total)
                        squares += total * total
            if not backward:
                unpack(values, line * points, lines * points, rows, points, at_points, 0)
                continue
            if not forward:
                pack(values, line * points, lines * points, rows, points, at_points, 0)

            for i in range(groups * functions):
                store(partial, i * width, zero())
            for e in range(elements):
                for group in range(groups):
                    first = group * functions + firsts[e]
                    for tap in range(taps):
                        total = load(partial, (first + tap) * width)
                        for point in range(taps):
                            x = load(at_points, (e * taps + point) * width)
                            total += weights[(e * groups + group) * square + tap * taps + point] * x
                        store(partial, (first + tap) * width, total)
            for j in range(functions):
                for a in range(around):
                    place = (2 * quarter + starts[line * around + a] + j) * width
                    store(ring, place, load(ring, place) + leading[factors + a] * load(partial, j * width))
                    total = load(ring, place + quarter * width)
                    for group in range(1, groups):
                        total += leading[factors + group * around + a] * load(partial, (group * functions + j) * width)
                    store(ring, place + quarter * width, total)
        if forward and backward:
            store(values, 0, squares)

    return sweep
