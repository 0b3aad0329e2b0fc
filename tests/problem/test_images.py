from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from support.problems import changed
from support.scans import OBLIQUE, save_nifti

from ptsolve import InputError, Problem

FRAMES = np.random.default_rng(0).normal(size=(3, 5, 4, 3))
BASE = {"equation": {"kappa": 1}, "objective": {"alpha": 1}, "observation": {"instants": [0, 1, 3]}}


def problem(images, **changes):
    return Problem(changed(BASE, observation__images=images, **changes))


def visits():
    return [save_nifti(f"visite n°{k}.nii.gz", frame) for k, frame in enumerate(FRAMES)]


def test_all_formats_give_the_same_values():
    np.save("frames.npy", np.asfortranarray(FRAMES).astype(">f8"))
    with h5py.File("frames.h5", "w") as file:
        file["study/frames"], file["other"] = FRAMES, 1
    for images in (visits(), save_nifti("all.NII", np.moveaxis(FRAMES, 0, -1))):
        np.testing.assert_array_equal(problem(images).images.values, FRAMES)
    for images in ("frames.npy", "frames.h5:/study/frames", FRAMES, list(FRAMES)):
        np.testing.assert_array_equal(problem(images, geometry__size=[1, 1, 1]).images.values, FRAMES)
    assert problem(visits()).end_time == 3


def test_scaled_integers_are_scaled():
    image = nibabel.Nifti1Image(np.moveaxis(FRAMES, 0, -1) + 100, OBLIQUE)
    image.set_data_dtype(np.int16)
    nibabel.save(image, "scaled.nii")
    np.testing.assert_allclose(problem("scaled.nii").images.values, FRAMES + 100, atol=1e-3)


def test_masks_for_all_visits_or_for_each():
    keep = FRAMES > 0
    shared = problem(visits(), observation__mask=save_nifti("mask.nii", keep[0].astype("u1")))
    assert (np.isnan(shared.images.values) == ~keep[0]).all()
    each = problem(visits(), observation__mask=save_nifti("masks.nii", np.moveaxis(keep, 0, -1).astype("u1")))
    assert (np.isnan(each.images.values) == ~keep).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: save_nifti("odd.nii", FRAMES[0, :4]), "has shape"),
        (lambda: save_nifti("odd.nii", FRAMES[0], OBLIQUE + np.eye(4, k=3)), "has another affine"),
        (lambda: save_nifti("odd.nii", FRAMES[0] * np.inf), "holds infinite"),
        (lambda: save_nifti("odd.nii", FRAMES[0] * 1j), "not real"),
        (lambda: Path("odd.nii").write_text("no image"), "damaged"),
        (
            lambda: Path("odd.nii").write_bytes(Path(save_nifti("a.nii", FRAMES[0])).read_bytes()[:400]),
            "damaged",
        ),
        (lambda: None, "does not exist"),
    ],
)
def test_a_bad_file_is_refused_by_name(make, message):
    make()
    with pytest.raises(InputError, match=f"odd.nii.*{message}"):
        problem([*visits()[:2], "odd.nii"])


def test_counts_and_dimensions_must_agree():
    np.save("frames.npy", FRAMES[:2])
    with pytest.raises(InputError, match=r"frames\.npy: 2 images, but 3 instants"):
        problem("frames.npy", geometry__size=[1, 1, 1])
    with pytest.raises(InputError, match="the box is 2D"):
        problem(FRAMES, geometry__size=[1, 1])
    with pytest.raises(InputError, match="no voxel"):
        problem(FRAMES, geometry__size=[1, 1, 1], observation__mask=np.zeros(FRAMES.shape[1:]))
