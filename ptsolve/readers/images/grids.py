"""Whether two images lie on the same voxels."""

from __future__ import annotations

import numpy as np

from ptsolve.errors import InputError
from ptsolve.readers.images.image import ImageFile
from ptsolve.readers.images.placement import METRES, Placement


def require_same_grid(file: ImageFile, name: str, shape: tuple[int, ...], placement: Placement | None) -> None:
    """Shapes must be equal, and affines agree to a hundredth of a voxel across the image."""
    own = file.values.shape
    if squeezed(own) != squeezed(shape):
        is_swapped = squeezed((*own[1::-1], *own[2:])) == squeezed(shape)
        hint = "; x runs along the rows of a picture, but is the first axis of an array" if is_swapped else ""
        raise InputError(f"{file.name} has shape {own}, but {name} has {shape}{hint}")
    if not file.placement or not placement:
        return
    if file.placement.is_world and placement.is_world:
        drift = np.abs(np.linalg.solve(placement.affine, file.placement.affine) - np.eye(4))
        if (drift @ [*(*shape, 1, 1)[:3], 1]).max() > 0.01:
            raise InputError(f"{file.name} has another affine than {name}; resample them to one grid first")
    elif not _same_voxel_size(file.placement, placement):
        raise InputError(
            f"{file.name} has voxels of {voxel_text(file.placement)}, but {name} of {voxel_text(placement)}"
        )


def _same_voxel_size(first: Placement, second: Placement) -> bool:
    d = min(first.dimension, second.dimension)
    factor = METRES[first.unit] / METRES[second.unit] if {first.unit, second.unit} <= set(METRES) else 1
    return np.allclose(factor * first.voxel_size[:d], second.voxel_size[:d], rtol=1e-3, atol=0)


def voxel_text(placement: Placement) -> str:
    unit = {"unknown": "(no unit in the file)", "meter": "m", "micron": "µm"}.get(placement.unit, placement.unit)
    return f"{' x '.join(f'{size:g}' for size in placement.voxel_size)} {unit}"


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Without the axes of length 1 at the end."""
    return squeezed(shape[:-1]) if shape[-1:] == (1,) else shape
