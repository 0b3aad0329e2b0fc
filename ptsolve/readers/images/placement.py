"""Where voxels lie, and how a result file keeps that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptsolve.arrays import Array

METRES = {"meter": 1.0, "inch": 0.0254, "cm": 1e-2, "mm": 1e-3, "micron": 1e-6, "nm": 1e-9}
# Below this many pixels per inch, a picture's resolution is a setting for screens or printers.
LEAST_MEASURED_DPI = 1201


@dataclass(frozen=True, eq=False)
class Placement:
    """The affine (4, 4) from voxel indices to coordinates, its NIfTI code, and the unit of length.

    If the file gives only a pixel size, `is_world` is false: the voxels fill a box with its corner at the origin, in
    `dimension` 2 or 3. `forms` holds the spatial fields of a NIfTI header as they were stored, for exports to repeat.
    """

    affine: Array
    code: int = 2
    unit: str = "unknown"
    dimension: int = 3
    is_world: bool = True
    forms: Array | None = None

    @classmethod
    def of_pixels(cls, sizes: Sequence[float], unit: str) -> Placement | None:
        """From a pixel's edge lengths; None unless they are all usable."""
        if not all(1e-12 <= size <= 1e12 for size in sizes):
            return None
        affine, d = np.eye(4), len(sizes)
        affine[:d, :d], affine[:d, 3] = np.diag(sizes), np.divide(sizes, 2)
        return cls(affine, 2, unit, d, False)

    @classmethod
    def of_resolution(cls, dpi: Sequence[float]) -> Placement | None:
        """From pixels per inch along x and y, if these are a measurement."""
        is_measured = all(count >= LEAST_MEASURED_DPI for count in dpi)
        return cls.of_pixels([25400 / count for count in dpi], "micron") if is_measured else None

    @property
    def voxel_size(self) -> Array:
        """The edge lengths of one voxel, shape (dimension,)."""
        return np.linalg.norm(self.affine[:3, : self.dimension], axis=0)

    def attributes(self) -> dict[str, Any]:
        """As HDF5 attributes of fixed length. The first three are always there, the others where they tell more."""
        attributes = {"affine": self.affine, "affine_code": self.code, "unit": np.bytes_(self.unit)}
        if not self.is_world:
            attributes["pixel_dimension"] = self.dimension
        if self.forms is not None:
            attributes["nifti_forms"] = self.forms
        return attributes

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Placement | None:
        if "affine" not in attributes:
            return None
        return cls(
            attributes["affine"],
            int(attributes["affine_code"]),
            attributes["unit"].decode(),
            int(attributes.get("pixel_dimension", 3)),
            "pixel_dimension" not in attributes,
            attributes.get("nifti_forms"),
        )
