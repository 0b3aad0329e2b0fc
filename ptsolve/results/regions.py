"""Groups of voxels, and means over them or over the regions of patches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array, outer
from ptsolve.errors import InputError
from ptsolve.problem.images import voxel_centres
from ptsolve.readers.images.grids import require_same_grid
from ptsolve.readers.labels import read_labels
from ptsolve.results.header import Voxels
from ptsolve.results.places import OnGrid, every_voxel
from ptsolve.results.view import View
from ptsolve.spaces.protocol import Field
from ptsolve.splines.basis import gauss_rule
from ptsolve.splines.patch import cofactors

Means = tuple[list[dict[str, Any]], Callable[[Field], Array]]
"""The first columns of each region's row, and what takes a field's means."""


@dataclass(frozen=True, eq=False)
class Groups:
    """`index` is each voxel's place among the `names`, or their count for a voxel in none."""

    names: Sequence[str | int]
    index: Array

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.index, minlength=len(self.names))[: len(self.names)]

    def sums(self, values: Array, voxels: Array | slice = slice(None)) -> Array:
        """Over each group, of values at some voxels."""
        return np.bincount(self.index[voxels], values, len(self.names))[: len(self.names)]


def voxels_of(view: View) -> Voxels:
    """The input's grid; for a box without images, one voxel per element."""
    if view.voxels:
        return view.voxels
    if not _is_box(view):
        what = "a curved domain" if len(view.patches) == 1 else "a domain of several patches"
        raise InputError(f"{what} has no voxel grid; export it as .vtkhdf or .pvd, or as .csv without --labels")
    return Voxels(view.picture.cells(), None)


def _is_box(view: View) -> bool:
    return len(view.patches) == 1 and view.patches[0].edges is not None


def groups_of(view: View, labels: str | None) -> Groups:
    """By a label image, in which 0 and NaN are background. Else a mask's regions, and on a box the one label 1."""
    voxels = voxels_of(view)
    if labels is None:
        return Groups(*view.regions) if view.grid else Groups([1], np.zeros(np.prod(voxels.shape), int))
    file = read_labels(labels, Path())
    require_same_grid(file, "the result", voxels.shape, voxels.placement)
    values = file.values.ravel()[view.grid.indices if view.grid else slice(None)]
    if not len(names := np.unique(values[values != 0])):
        raise InputError(f"{file.name} has no label in the domain: it is 0 in all {len(values):,} voxels of the mask")
    return Groups(names.tolist(), np.where(values != 0, np.searchsorted(names, values), len(names)))


def means(view: View, times: Sequence[float], labels: str | None) -> list[dict[str, Any]]:
    """One row per time and region or label."""
    heads, mean = _over_voxels(view, labels) if labels or _is_box(view) else _over_patches(view)
    rows = []
    for t in times:
        state, control = mean(view.fields.state(t)), mean(view.fields.control(t))
        rows += [{"time": t, **head, "state": state[k], "control": control[k]} for k, head in enumerate(heads)]
    return rows


def _over_voxels(view: View, labels: str | None) -> Means:
    groups = groups_of(view, labels)
    places = every_voxel(view.grid) if view.grid else view.on_grid(voxel_centres(voxels_of(view).shape))
    heads = [{"label": name, "voxels": count} for name, count in zip(groups.names, groups.counts, strict=True)]
    return heads, lambda field: groups.sums(places.values(field).ravel()) / groups.counts


def _over_patches(view: View) -> Means:
    (names, index), rules = view.regions, [_gauss(view, patch) for patch in range(len(view.patches))]
    volumes = np.bincount(index, [weights.sum() for _, weights in rules])

    def mean(field: Field) -> Array:
        return np.bincount(index, [np.vdot(places.values(field), weights) for places, weights in rules]) / volumes

    return [{"label": name, "volume": volume} for name, volume in zip(names, volumes, strict=True)], mean


def _gauss(view: View, patch: int) -> tuple[OnGrid, Array]:
    """Points and weights of a Gauss rule on about the patch's elements."""
    count = view.model.time.basis.degree + 1
    rules = [gauss_rule(ends[:-1], ends[1:], count) for ends in view.vertices(1, 16, 2**20, patch)]
    grid, weights = zip(*rules, strict=True)
    return view.on_grid(grid, patch), outer(weights) * np.abs(cofactors(view.patches[patch].on_grid(grid, 1))[0])
