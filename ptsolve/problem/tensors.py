"""The diffusion tensor D, from formulas or from an image on a grid of its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.formulas.formula import Formula
from ptsolve.problem import values as v
from ptsolve.problem.coefficients import in_space

KEY = "equation.tensor"

Entries = tuple[tuple[Formula, ...], ...]


def read_tensor_key(value: Any) -> str | v.Pixels | Entries:
    rows = value.tolist() if isinstance(value, np.ndarray) and value.shape in ((1, 1), (2, 2), (3, 3)) else value
    if not isinstance(rows, list | tuple):
        return v.image(value)
    d = min(max(len(rows), 1), 3)
    return v.list_of(
        v.list_of(lambda entry: entry if isinstance(entry, Formula) else in_space(KEY, entry), d, d), d, d
    )(rows)


@dataclass(frozen=True, eq=False)
class FormulaTensor:
    entries: Entries

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        """Shape (…, d, d), where … broadcasts against the coordinates."""
        d = len(coordinates)
        if len(self.entries) != d:
            raise InputError(f"{KEY}: must be {d} x {d} on a {d}D domain")
        values = np.broadcast_arrays(*(entry(0.0, coordinates) for row in self.entries for entry in row))
        D = np.stack(values, axis=-1).reshape(*values[0].shape, d, d)
        if np.abs(D - D.swapaxes(-1, -2)).max() > 1e-9 * np.abs(D).max():
            raise InputError(f"{KEY}: must be symmetric")
        if (is_bad := ~is_definite(D)).any():
            first = np.unravel_index(is_bad.argmax(), is_bad.shape)
            eigenvalues = ", ".join(f"{value:.3g}" for value in np.linalg.eigvalsh(D[first]))
            count = f" at {is_bad.sum():,} of {is_bad.size:,} points, at the first" if is_bad.size > 1 else ""
            raise InputError(
                f"{KEY}: must be positive definite, but is indefinite{count} with eigenvalues {eigenvalues}"
            )
        return D


@dataclass(frozen=True, eq=False)
class ImageTensor:
    """`values` (*voxels, k, k) are positive definite and in physical axes; k is 1 for scalars.

    `to_index` (d, d + 1) takes physical points to voxel indices. Linear interpolation keeps tensors definite.
    """

    values: Array
    to_index: Array
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    account: tuple[str, ...]

    def __call__(self, coordinates: Sequence[Array]) -> Array:
        from scipy.ndimage import map_coordinates

        indices, k = voxel_indices(self.to_index, coordinates), self.values.shape[-1]
        D = np.empty((*indices.shape[1:], k, k))
        for i, j in combinations_with_replacement(range(k), 2):
            D[..., i, j] = D[..., j, i] = map_coordinates(self.values[..., i, j], indices, order=1, mode="nearest")
        return D


Tensor = FormulaTensor | ImageTensor


def voxel_indices(to_index: Array, coordinates: Sequence[Array]) -> Array:
    points = np.broadcast_arrays(*coordinates)
    return np.array([sum(a * x for a, x in zip(row, points, strict=False)) + row[-1] for row in to_index])


def is_definite(D: Array) -> Array:
    """By the leading minors."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(D / np.abs(D).max(axis=(-1, -2), keepdims=True))
        return np.all([np.linalg.det(scaled[..., :k, :k]) > 0 for k in range(1, D.shape[-1] + 1)], axis=0)
