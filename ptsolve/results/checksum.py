"""Chunks as HDF5 stores them, with its Fletcher-32 checksum. NumPy sums several times as fast as HDF5 does."""

from __future__ import annotations

import numpy as np

from ptsolve.arrays import Array

MODULUS = 2**16 - 1
WIDTH = 2**12


def with_checksum(values: Array, size: int) -> Array:
    """The `size` bytes of a chunk that starts with the flat `values`: those, zeros, and four of checksum."""
    stored = np.empty(size, np.uint8)
    stored[: values.nbytes], stored[values.nbytes :] = values.view(np.uint8), 0
    stored[-4:] = np.array([fletcher32(stored[:-4])], "<u4").view(np.uint8)
    return stored


def fletcher32(data: Array) -> int:
    """Of up to 512 MB of bytes. For their n big-endian words wᵢ, its halves are Σ wᵢ and Σ (n − i)·wᵢ mod 2¹⁶ − 1."""
    words = (np.append(data, np.uint8(0)) if len(data) % 2 else data).view("<u2")
    # In a table, i = WIDTH·row + column, so the sums of its rows and columns are enough.
    table, rest = words[: len(words) // WIDTH * WIDTH].reshape(-1, WIDTH), words[len(words) // WIDTH * WIDTH :]
    rows, columns = np.append(table.sum(axis=1, dtype=np.uint32), rest.sum()), table.sum(axis=0, dtype=np.uint32)
    columns[: len(rest)] += rest
    if not (plain := int(rows.sum())):
        return 0
    weighted = len(words) * plain - WIDTH * _moment(rows) - _moment(columns)
    # Swapping the bytes of a word multiplies it by 256. Unless all words are 0, a remainder of 0 is written as 2¹⁶ − 1.
    low, high = ((256 * total - 1) % MODULUS + 1 for total in (plain, weighted))
    return high << 16 | low


def _moment(sums: Array) -> int:
    return int(sums.astype(np.int64) @ np.arange(len(sums)))
