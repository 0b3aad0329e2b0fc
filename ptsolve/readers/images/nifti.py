"""The spatial fields of a NIfTI header: what they say, and how an export repeats them."""

from __future__ import annotations

import io
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ptsolve.extras import require
from ptsolve.readers.images.placement import Placement

UNITS = {1: "meter", 2: "mm", 3: "micron"}  # the low three bits of xyzt_units
# The fields in Placement.forms, and how many numbers of each.
FORMS = {"qform_code": 1, "sform_code": 1, "pixdim": 4}
FORMS |= dict.fromkeys(["quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"], 1)
FORMS |= dict.fromkeys(["srow_x", "srow_y", "srow_z"], 4)
MAX_NIFTI1_LENGTH = 2**15 - 1


def placement_of(header: Any, stored: Any) -> tuple[Placement, list[str]]:
    """With warnings. `header` is as nibabel has mended it, and `stored` as it stands in the file."""
    sform, qform = int(header["sform_code"]), int(header["qform_code"])
    # Without either form the standard scales the indices, where nibabel would flip x and centre the image.
    affine = np.array(header.get_best_affine() if sform or qform else np.diag([*header["pixdim"][1:4], 1]), float)
    forms = np.concatenate([np.ravel(stored[field])[:count] for field, count in FORMS.items()]).astype(float)
    placement = Placement(affine, sform or qform, UNITS.get(int(header["xyzt_units"]) % 8, "unknown"), forms=forms)
    warnings = []
    if not (stored["pixdim"][1 : 1 + (min(3, stored["dim"][0]) if sform else 3)] > 0).all():
        given, taken = (" x ".join(f"{h:g}" for h in sizes) for sizes in (stored["pixdim"][1:4], placement.voxel_size))
        remedy = "from its sform" if sform else "as a guess; mend the header, as κ depends on it"
        warnings.append(f"its pixdim gives the voxel size {given}, so {taken} is taken {remedy}")
    if not sform and not qform:
        warnings.append("its qform and sform codes are both 0, so coordinates are voxel indices times the voxel size")
    if sform and qform and not _forms_agree(header, placement):
        warnings.append("its qform and sform differ; the sform is used, and exports keep both")
    return placement, warnings


def _forms_agree(header: Any, placement: Placement) -> bool:
    """To a tenth of a voxel at every corner, which allows for the qform's coarse rounding."""
    corners = np.array(list(product(*((0, n) for n in (*header.get_data_shape(), 1, 1)[:3]), [1])))
    try:
        return bool(
            np.abs(corners @ (header.get_qform() - placement.affine).T).max() <= placement.voxel_size.min() / 10
        )
    except ValueError:  # the quaternion is no rotation
        return False


def nifti_header(shape: Sequence[int], placement: Placement, times: Sequence[float]) -> bytes:
    """The start of a .nii file that overlays the input. Frames follow as native 32-bit floats, first index fastest.

    One time gives a 3D image.
    """
    nibabel, lengths = require("nibabel"), (*(*shape, 1, 1)[:3], len(times))
    header = (nibabel.Nifti1Header if max(lengths) <= MAX_NIFTI1_LENGTH else nibabel.Nifti2Header)()
    header.set_data_dtype(np.float32)
    header.set_data_shape(lengths if len(times) > 1 else lengths[:3])
    _place(header, placement)
    steps = np.diff(times)
    header["toffset"] = times[0]
    if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
        header["pixdim"][4] = steps[0]
    comment = "times: " + " ".join(repr(float(t)) for t in times)  # NIfTI has no field for irregular ones
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment.encode()))
    header.write_to(stream := io.BytesIO())
    return stream.getvalue().ljust(int(header["vox_offset"]), b"\0")


def _place(header: Any, placement: Placement) -> None:
    header.set_xyzt_units(placement.unit if placement.unit in UNITS.values() else "unknown")
    if placement.forms is None:
        directions, code = placement.affine[:3, :3] / np.linalg.norm(placement.affine[:3, :3], axis=0), placement.code
        is_sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-5)  # which a qform cannot be
        header.set_sform(placement.affine, code or 2)
        header.set_qform(placement.affine, 0 if is_sheared else code or 2)
        return
    for field, numbers in zip(FORMS, np.split(placement.forms, np.cumsum(list(FORMS.values()))[:-1]), strict=True):
        if len(numbers) == 1:
            header[field] = numbers[0]
        else:
            header[field][:4] = numbers
