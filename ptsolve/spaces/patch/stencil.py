"""Assembled space matrices, stored by band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse as sp

from ptsolve.arrays import Array, batches
from ptsolve.parallel.ranks import Ranks
from ptsolve.spaces.patch.forms import Pair, band_products, contract


@dataclass(frozen=True, eq=False)
class Stencil:
    """values[i₁, …, i_d, o₁, …, o_d] is the entry in row i and column i + o − degree."""

    values: Array

    @classmethod
    def assemble(cls, pairs: Sequence[Pair], free: Sequence[slice], ranks: Ranks) -> Stencil:
        """The matrix of the pairs of terms, on the `free` coefficients."""
        bands, d = contract(pairs, band_products, ranks), len(free)
        width = 2 * pairs[0][0].lines[0].basis.degree + 1
        bands = bands.reshape([n for size in bands.shape for n in (size // width, width)])
        stencil = cls(bands.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2))[tuple(free)].copy())
        stencil.values[stencil._columns() < 0] = 0
        return stencil

    @classmethod
    def of(cls, matrix: sp.csr_array, shape: Sequence[int], degree: int) -> Stencil:
        """The inverse of `sparse`."""
        band = (2 * degree + 1,) * len(shape)
        values = np.zeros((prod(shape), prod(band)))
        places = np.array([prod(band[k + 1 :]) for k in range(len(shape))]) @ np.indices(shape).reshape(len(shape), -1)
        for part in batches(*values.shape):
            ends = matrix.indptr[part.start : part.stop + 1]
            rows, entries = np.repeat(np.arange(part.start, part.stop), np.diff(ends)), slice(ends[0], ends[-1])
            values[rows, places[matrix.indices[entries]] - places[rows] + prod(band) // 2] = matrix.data[entries]
        return cls(values.reshape(*shape, *band))

    @classmethod
    def combined(cls, terms: Sequence[tuple[float, Stencil]]) -> Stencil:
        """Σ weight·stencil, with no temporary of full size. A single term of weight one is returned as it is."""
        terms = [term for term in terms if term[0]]
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        total = np.zeros_like(terms[0][1].values)
        for weight, stencil in terms:
            for part in batches(len(total), total[0].size):
                total[part] += weight * stencil.values[part]
        return cls(total)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[: self.values.ndim // 2]

    @property
    def degree(self) -> int:
        return self.values.shape[-1] // 2

    def _columns(self) -> Array:
        """The flat column of each entry, or −1 outside the matrix."""
        index = np.arange(prod(self.shape), dtype=np.int32).reshape(self.shape)
        padded = np.pad(index, self.degree, constant_values=-1)
        return np.lib.stride_tricks.sliding_window_view(padded, self.values.shape[len(self.shape) :])

    def symmetrised(self) -> Stencil:
        """S + Sᵀ."""
        count = prod(self.values.shape[len(self.shape) :])
        columns = self._columns().reshape(-1, count)
        mirrored = self.values.reshape(-1, count)[columns, np.arange(count)[::-1]]
        return Stencil(self.values + np.where(columns < 0, 0, mirrored).reshape(self.values.shape))

    def sparse(self, upper: bool = False) -> sp.csr_array:
        """The matrix, or its upper triangle."""
        n, count = prod(self.shape), prod(self.values.shape[len(self.shape) :])
        offsets = slice(count // 2 if upper else 0, None)
        columns = self._columns().reshape(n, count)[:, offsets]
        inside = columns >= 0
        starts = np.r_[0, np.cumsum(inside.sum(axis=1))].astype(np.int32 if n * count < 2**31 else np.int64)
        return sp.csr_array((self.values.reshape(n, count)[:, offsets][inside], columns[inside], starts), (n, n))
