"""NIfTI's header, the other formats of nibabel, labels and tensors."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from support.image_files import VOLUME, problem, volume
from support.scans import OBLIQUE

import ptsolve
from ptsolve import InputError
from ptsolve.cli.main import main
from ptsolve.readers.image_files import read_image
from ptsolve.readers.labels import read_labels

HERE = Path()
SAMPLES = Path(nibabel.__file__).parent / "tests" / "data"
SPATIAL = ["qform_code", "sform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"]
SPATIAL += ["srow_x", "srow_y", "srow_z"]


def raw_header(name):
    return nibabel.Nifti1Header(Path(name).read_bytes()[:348], check=False)


def with_fields(**fields):
    """Past nibabel, which would mend them."""
    image = nibabel.Nifti1Image(np.repeat(VOLUME, 2, axis=2), OBLIQUE)
    image.set_qform(OBLIQUE, 1)
    nibabel.save(image, "a.nii")
    header = raw_header("a.nii")
    for field, value in fields.items():
        header[field] = value
    Path("a.nii").write_bytes(header.binaryblock + Path("a.nii").read_bytes()[348:])
    return "a.nii"


def scaled(name, values, dtype):
    image = nibabel.Nifti1Image(np.asarray(values, float), np.eye(4))
    image.set_data_dtype(dtype)
    nibabel.save(image, name)
    return name


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({}, None),
        ({"qform_code": 0}, None),
        ({"sform_code": 0}, None),
        ({"sform_code": 0, "pixdim": [1, 2, 0, 3, 1, 1, 1, 1]}, "2 x 0 x 3, so 2 x 1 x 3 is taken as a guess"),
        ({"qform_code": 0, "pixdim": [1, 0, 0, 0, 1, 1, 1, 1]}, "2 x 1.5 x 3 is taken from its sform"),
        ({"qform_code": 0, "sform_code": 0}, "codes are both 0"),
        ({"qoffset_x": 40}, "qform and sform differ"),
    ],
)
def test_a_doubtful_header_is_warned_of_and_the_export_overlays_it(fields, warning, recwarn):
    read = problem(with_fields(**fields), None, discretization__level=1)
    assert [warning in text and "a.nii" in text for text in read.warnings] == ([True] if warning else [])
    ptsolve.solve(read, output="result.h5")
    assert main(["export", "result.h5", "-o", "out.nii"]) == 0
    given, written = raw_header("a.nii"), raw_header("out.nii")
    for field in SPATIAL:
        np.testing.assert_array_equal(written[field], given[field])
    np.testing.assert_array_equal(written["pixdim"][:4], given["pixdim"][:4])
    np.testing.assert_array_equal(nibabel.load("out.nii").affine, nibabel.load("a.nii").affine)


def test_without_forms_coordinates_are_indices_times_the_voxel_size():
    placement = read_image(with_fields(qform_code=0, sform_code=0), HERE).placement
    np.testing.assert_allclose(placement.affine, np.diag([2, 1.5, 3, 1]))


def test_freesurfer_volumes_keep_their_affine():
    nibabel.save(nibabel.MGHImage(VOLUME, OBLIQUE), "a.mgz")
    placement = read_image("a.mgz", HERE).placement
    np.testing.assert_allclose(placement.affine, OBLIQUE, atol=1e-5)
    assert placement.unit == "mm"


@pytest.mark.parametrize(
    "name",
    [
        *("example4d.nii.gz", "functional.nii", "example_nifti2.nii.gz", "test.mgz", "tiny.mnc", "small.mnc"),
        *("minc1_4d.mnc", "minc2_4d.mnc", "example4d+orig.HEAD", "scaled+tlrc.HEAD", "phantom_EPI_asc_CLEAR_2_1.PAR"),
    ],
)
def test_real_volumes_are_read_as_nibabel_reads_them(name):
    if not (SAMPLES / name).exists():
        pytest.skip("nibabel is installed without its samples")
    read, image = read_image(name, SAMPLES), nibabel.load(SAMPLES / name)
    expected = np.moveaxis(image.get_fdata(), 0, -1) if name.endswith("_4d.mnc") else image.get_fdata()
    np.testing.assert_allclose(read.values, expected.reshape(read.values.shape), rtol=1e-6)
    np.testing.assert_allclose(read.placement.affine, image.affine)
    assert read.values.shape[:3] == expected.shape[:3]


def test_labels_are_rounded_within_the_storage_step():
    labels = np.reshape([0, 17, 53, 1028, 2035, 4000], (3, 2, 1))
    assert np.abs(nibabel.load(scaled("a.nii", labels, "i2")).get_fdata() - labels).max() > 0.015
    np.testing.assert_array_equal(read_labels("a.nii", HERE).values, labels)
    np.testing.assert_array_equal(read_labels([[np.nan, 2.0]], HERE).values, [[0, 2]])


@pytest.mark.parametrize(
    ("values", "dtype"),
    [([0, 17.02], "f4"), ([0, 0.3, 1], "u1"), ([0, 17, 2035], "u1"), ([0, 0], "f4"), ([1, np.inf], "f4")],
)
def test_other_values_are_no_labels(values, dtype):
    with pytest.raises(InputError, match=r"a\.nii is not a segmentation"):
        read_labels(scaled("a.nii", values, dtype), HERE)


def test_a_mask_whose_zero_was_moved_by_scaling_still_excludes():
    labels = np.resize([0, -3, 2035], VOLUME.shape[:3])
    assert nibabel.load(scaled("mask.nii", labels, "i2")).get_fdata().all()
    read = problem(scaled("a.nii", VOLUME, "f4"), None, observation__mask="mask.nii")
    assert (np.isnan(read.images.values) == (labels == 0)).all()


@pytest.mark.parametrize(("components", "intent"), [((6,), 0), ((1, 6), 1005), ((3, 3), 0)])
def test_the_components_and_the_intent_of_a_tensor_are_reported(components, intent):
    tensors = np.random.default_rng(0).random((4, 3, 2, *components))
    image = nibabel.Nifti1Image(tensors, OBLIQUE)
    image.header["intent_code"] = intent
    nibabel.save(image, "dti.nii.gz")
    read = read_image("dti.nii.gz", HERE)
    np.testing.assert_array_equal(read.values, tensors.reshape(4, 3, 2, -1))
    assert (read.intent, read.dimension) == (intent, 3)


def test_two_axes_beyond_space_are_refused():
    with pytest.raises(InputError, match="more than one axis beyond"):
        read_image(volume("a.nii", np.ones((2, 2, 2, 3, 2))), HERE)
