"""What holds for every format: the axes, the checksums, the limits, and clean errors."""

import gzip
import struct
import sys
import tracemalloc
import zlib
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import image_files as write
from support.image_files import PAGES, SCANS, SERIES, problem

from ptsolve import InputError, PtsolveError
from ptsolve.readers.image_files import expand, read_image
from ptsolve.readers.labels import read_labels

HERE = Path()
NOISE = np.random.default_rng(0).integers(0, 256, (40, 40, 12)).astype("u1")
ONE_IMAGE = {
    "mgz": lambda image: write.volume("m.mgz", image[..., None], nibabel.MGHImage),
    "tiff": lambda image: write.tiff("m.tif", image.T),
    "png": lambda image: write.picture("m.png", image.T),
    "matlab 5": lambda image: write.matlab5("m.mat", image),
    "matlab 7.3": lambda image: write.matlab73("m.mat", image),
}


@pytest.mark.parametrize("name", SERIES)
def test_every_format_gives_the_same_series(name):
    read = problem(SERIES[name]())
    np.testing.assert_array_equal(read.images.values, SCANS)
    assert {path.name for path in read.input_files()} == {path.name for path in HERE.iterdir()}


@pytest.mark.parametrize("name", ONE_IMAGE)
def test_every_format_serves_as_mask_and_as_labels(name):
    labels = SCANS[0] % 3
    file = ONE_IMAGE[name](labels)
    assert (np.isnan(problem(SCANS, observation__mask=file).images.values) == (labels == 0)).all()
    read = read_labels(file, HERE).values
    assert read.dtype.kind == "i" and (read.reshape(labels.shape) == labels).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: write.stored_gzip("a.nii.gz", write.volume("a.nii", NOISE)),
        lambda: write.stored_gzip("a.mgz", write.volume("a.mgh", NOISE, nibabel.MGHImage)),
        lambda: write.volume("a.img.gz", NOISE, nibabel.Nifti1Pair),
        lambda: write.volume("a.nii.bz2", NOISE),
        lambda: write.tiff("a.tif", NOISE.reshape(120, 160), compression="zlib"),
        lambda: write.picture("a.png", NOISE.reshape(120, 160), compress_level=0),
        lambda: write.matlab5("a.mat", NOISE, do_compression=True),
        lambda: write.matlab73("a.mat", NOISE),
        lambda: write.hdf5("a.h5", NOISE, compression="gzip"),
        lambda: write.hdf5("a.h5", NOISE, fletcher32=True),
    ],
)
def test_a_flipped_bit_is_refused(make):
    name = make()
    assert read_image(name, HERE).values.sum() == NOISE.sum()
    write.flip_bit(name, Path(name).stat().st_size * 3 // 4)
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_image(name, HERE)


@pytest.mark.parametrize("name", SERIES)
def test_a_file_cut_short_is_refused(name):
    source = SERIES[name]()
    path = Path(expand(source, HERE)[0].replace(".hdr", ".img"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 5])
    with pytest.raises(InputError, match=path.stem):
        problem(source)


def huge_volume(name, header):
    header.set_data_shape((2000, 2000, 2000))
    Path(name).write_bytes(gzip.compress(header.binaryblock + bytes(2**16)))
    return name


def huge_tiff():
    with tifffile.TiffFile(write.tiff("a.tif", PAGES[0], compression="zlib", metadata=None), mode="r+b") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(60_000)
    return "a.tif"


def huge_png():
    content = bytearray(Path(write.picture("a.png")).read_bytes())
    content[16:24] = struct.pack(">II", 60_000, 60_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    Path("a.png").write_bytes(content)
    return "a.png"


def huge_matlab():
    content = Path(write.matlab5("a.mat")).read_bytes()
    Path("a.mat").write_bytes(content.replace(struct.pack("3i", 6, 5, 3), struct.pack("3i", 2000, 2000, 2000)))
    return "a.mat"


def huge_virtual():
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("scan", h5py.VirtualLayout((2000, 2000, 2000), "f4"))
    return "a.h5"


@pytest.mark.parametrize(
    "make",
    [
        lambda: huge_volume("a.nii.gz", nibabel.Nifti1Header()),
        lambda: huge_volume("a.mgz", nibabel.freesurfer.mghformat.MGHHeader()),
        lambda: write.hdf5("a.h5", None, shape=(2000, 2000, 2000), dtype="f4", compression="gzip"),
        huge_virtual,
        huge_tiff,
        huge_png,
        huge_matlab,
    ],
)
def test_a_file_past_the_limit_is_refused_before_it_is_unpacked(make):
    name = make()
    tracemalloc.start()
    with pytest.raises(InputError, match="past the limit"):
        read_image(name, HERE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


def test_a_list_of_scans_is_read_with_little_more_memory_than_it_takes():
    names = [write.volume(f"{k}.nii.gz", np.full((100, 100, 100), k + 1, "f4")) for k in range(5)]
    tracemalloc.start()
    values = problem(names, None, observation__instants=[0, 1, 2, 3, 4]).images.values
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.dtype == np.float32 and peak < 1.6 * values.nbytes


@pytest.mark.parametrize(("name", "message"), [("a.dcm", "DICOM"), ("a.xyz", r"ending must be .*\.mgz.*\.tif")])
def test_an_unknown_format_is_named(name, message):
    Path(name).write_text("something")
    with pytest.raises(InputError, match=message):
        read_image(name, HERE)


@pytest.mark.parametrize(
    ("name", "module", "package"), [("tiff", "tifffile", "tifffile"), ("png frames", "PIL.Image", "pillow")]
)
def test_a_missing_library_is_named(name, module, package, monkeypatch):
    source = SERIES[name]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(PtsolveError, match=f"pip install {package}"):
        read_image(source, HERE)


@pytest.mark.parametrize("name", [*SERIES, "jpeg"])
def test_any_damage_gives_an_image_or_a_clean_error(name, capfd):
    path = Path(expand(SERIES[name]() if name in SERIES else write.picture("a.jpg"), HERE)[0])
    sound = path.read_bytes()
    edits = st.lists(st.tuples(st.integers(0, len(sound) - 1), st.integers(0, 255)), min_size=1, max_size=4)

    @settings(max_examples=25)
    @given(edits)
    def read_damaged(changes):
        content = bytearray(sound)
        for offset, byte in changes:
            content[offset] = byte
        path.write_bytes(content)
        try:
            assert read_image(path.name, HERE).values.dtype.kind == "f"
        except InputError as error:
            assert path.name in str(error) and "\n" not in str(error)

    read_damaged()
    assert not capfd.readouterr().out
