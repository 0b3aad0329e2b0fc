"""TIFF, PNG and JPEG: axes, channels and pixel sizes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.image_files import PAGES, SCANS, picture, pillow_stack, problem, tiff

import ptsolve
from ptsolve import InputError
from ptsolve.cli.main import main
from ptsolve.readers.image_files import read_image
from ptsolve.readers.labels import read_labels

HERE = Path()
STACK = np.random.default_rng(0).integers(1, 999, (3, 4, 2, 5, 6)).astype("u2")  # (t, z, channels, rows, columns)
COLOURS = np.moveaxis(PAGES, 0, -1)


def imagej(values=STACK, axes="TZCYX"):
    metadata = {"axes": axes, "unit": "um", "spacing": 2.0}
    return tiff("a.tif", values, imagej=True, resolution=(4, 2), metadata=metadata)


def ome():
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
    return tiff("a.ome.tif", STACK.transpose(2, 1, 0, 3, 4), metadata={"axes": "CZTYX", **sizes})


@pytest.mark.parametrize("make", [imagej, ome])
def test_a_hyperstack_gives_its_axes_and_its_voxel_size(make):
    name = make()
    read = problem(f"{name}:channel=2", None)
    np.testing.assert_array_equal(read.images.values, STACK[:, :, 1].transpose(0, 3, 2, 1))
    np.testing.assert_allclose(read.patch.box_lengths, [1.5, 2.5, 8])
    assert "voxels of 0.25 x 0.5 x 2 µm" in read.account[0]
    with pytest.raises(InputError, match=r"2 channels; choose one.*:channel=1"):
        problem(name, None)


def test_the_pixel_size_gives_a_flat_box_and_survives_in_the_result():
    read = problem(imagej(PAGES, "TYX"), None, discretization__level=1)
    np.testing.assert_allclose(read.patch.box_lengths, [1.5, 2.5])
    ptsolve.solve(read, output="result.h5")
    assert main(["export", "result.h5", "-o", "out.nii"]) == 0
    placement = read_image("out.nii", HERE).placement
    np.testing.assert_allclose(placement.affine[:2], [[0.25, 0, 0, 0.125], [0, 0.5, 0, 0.25]])
    assert placement.unit == "micron"


def test_slices_are_instants_only_with_a_warning():
    name = imagej(PAGES, "ZYX")
    assert "marked as slices, but are taken as instants" in problem(name, None).warnings[0]
    assert problem([name] * 3, None).images.shape == (6, 5, 3)
    assert problem(name, None, observation__instants=[1]).images.shape == (6, 5, 3)


def test_a_printer_resolution_is_no_pixel_size():
    assert read_image(picture("a.png", dpi=(300, 300)), HERE).placement is None
    np.testing.assert_allclose(read_image(picture("a.png", dpi=(25400, 12700)), HERE).placement.voxel_size, [1, 2])
    with pytest.raises(InputError, match="an affine or a pixel size"):
        problem(tiff("a.tif"), None)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_colours_give_their_brightness_or_one_channel(name):
    read = read_image(picture(name, COLOURS), HERE)
    np.testing.assert_allclose(read.values, np.asarray(Image.open(name).convert("L")).T, atol=0.51)
    assert "in colour" in read.warnings[0]
    np.testing.assert_array_equal(read_image(f"{name}:green", HERE).values, SCANS[1])
    with pytest.raises(InputError, match="holds colours"):
        read_labels(name, HERE)
    with pytest.raises(InputError, match="after the colon may stand"):
        read_image(f"{name}:purple", HERE)


def test_transparent_pixels_are_unobserved_and_16_bits_are_kept():
    alpha = np.where(PAGES[0] > 99, 255, 0).astype("u1")
    read = read_image(picture("a.png", np.dstack([PAGES[0], alpha])), HERE)
    np.testing.assert_array_equal(read.values, np.where(SCANS[0] > 99, SCANS[0], np.nan))
    np.testing.assert_array_equal(
        read_image(picture("a.png", PAGES[0] * np.uint16(257)), HERE).values, SCANS[0] * 257.0
    )


@pytest.mark.parametrize("palette", [[0, 0, 0, 200, 0, 0, 0, 99, 0], [0, 0, 0, 1, 1, 1, 2, 2, 2]])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_palette_holds_labels(name, palette):
    image = Image.fromarray(PAGES[0] % 3)
    image.putpalette(palette)
    image.save(name)
    read = read_labels(name, HERE)
    assert (read.values == SCANS[0] % 3).all() and not read.warnings


def test_a_jpeg_is_turned_as_a_viewer_shows_it():
    exif, ramp = Image.Exif(), np.tile(np.arange(0, 240, 15, "u1"), (8, 1))
    exif[0x112] = 6  # a quarter turn clockwise
    read = read_image(picture("a.jpg", ramp, exif=exif, quality=100), HERE)
    np.testing.assert_allclose(read.values, np.rot90(ramp, -1).T, atol=2)


@pytest.mark.parametrize("dtype", [bool, "u1", "u2", "i4", "f4"])
def test_lzw_keeps_the_stored_values(dtype):
    pages = (PAGES % 7 * 30).astype(dtype)
    np.testing.assert_array_equal(
        read_image(pillow_stack("a.tif", pages, compression="tiff_lzw"), HERE).values, pages.T
    )


def test_one_of_several_series_must_be_chosen():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PAGES[0, :2])
        file.write(PAGES, photometric="minisblack")
    with pytest.raises(InputError, match="holds 2 series"):
        problem("a.tif")
    np.testing.assert_array_equal(problem("a.tif:series=2").images.values, SCANS)


def test_pages_that_were_appended_one_by_one_are_one_stack():
    for page in PAGES:
        tiff("a.tif", page, append=True)
    np.testing.assert_array_equal(problem("a.tif").images.values, SCANS)


def test_a_picture_and_an_array_with_swapped_axes_are_pointed_out():
    with pytest.raises(InputError, match="x runs along the rows of a picture"):
        problem(tiff("a.tif"), observation__mask=PAGES[0])
    square = problem(tiff("a.tif", PAGES[:, :, :5]), observation__mask=np.ones((5, 5)))
    assert "needs transposing" in square.warnings[0]
