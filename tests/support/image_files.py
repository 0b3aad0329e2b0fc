"""One small series of images, written in every format as that format's users would."""

import gzip
from pathlib import Path

import h5py
import nibabel
import numpy as np
import scipy.io
import tifffile
from PIL import Image

from ptsolve import Problem
from support.problems import changed

SCANS = np.random.default_rng(0).integers(1, 250, (3, 6, 5)).astype("u1")  # (t, x, y)
PAGES = SCANS.transpose(0, 2, 1)  # (t, rows, columns)
VOLUME = np.moveaxis(SCANS, 0, -1)[:, :, None]  # (x, y, z, t)
BASE = {"equation": {"kappa": 1}, "objective": {"alpha": 1}, "observation": {"instants": [0, 1, 3]}}


def problem(images, size=(6, 5), **changes):
    box = {"geometry__size": list(size)} if size else {}
    return Problem(changed(BASE, observation__images=images, **box, **changes))


def volume(name, values=VOLUME, kind=nibabel.Nifti1Image):
    nibabel.save(kind(values, np.diag([2.0, 3.0, 4.0, 1.0])), name)
    return name


def tiff(name, values=PAGES, **options):
    tifffile.imwrite(name, values, **{"photometric": "minisblack", **options})
    return name


def pillow_stack(name, values=PAGES, **options):
    first, *others = (Image.fromarray(page) for page in values)
    first.save(name, save_all=True, append_images=others, **options)
    return name


def picture(name, values=PAGES[0], **options):
    Image.fromarray(values).save(name, **options)
    return name


def frames(ending):
    for number, page in zip((1, 2, 10), PAGES, strict=True):
        picture(f"t{number}{ending}", page)
    return f"t*{ending}"


def matlab5(name, values=VOLUME[:, :, 0], others=None, **options):
    scipy.io.savemat(name, {"c": values, **(others or {})}, **options)
    return name


def matlab73(name, values=VOLUME[:, :, 0]):
    """MATLAB stores the first index fastest, so HDF5 sees the axes reversed."""
    with h5py.File(name, "w", userblock_size=512) as file:
        file.create_dataset("c", data=values.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("uint8")
    with open(name, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return name


def hdf5(name, values=SCANS, **options):
    with h5py.File(name, "w") as file:
        file.create_dataset("scan", data=values, **options)
    return name


def npy(name, values=SCANS):
    np.save(name, values)
    return name


def stored_gzip(name, plain):
    """Not compressed, so that a flipped bit changes one value and only the checksum can tell."""
    Path(name).write_bytes(gzip.compress(Path(plain).read_bytes(), 0, mtime=0))
    return name


def flip_bit(name, offset):
    content = bytearray(Path(name).read_bytes())
    content[offset] ^= 4
    Path(name).write_bytes(content)


SERIES = {
    "nifti": lambda: volume("a.nii"),
    "nifti, gzip": lambda: volume("a.nii.gz"),
    "nifti, bzip2": lambda: volume("a.nii.bz2"),
    "nifti-2": lambda: volume("a.nii", kind=nibabel.Nifti2Image),
    "nifti pair": lambda: volume("a.hdr", kind=nibabel.Nifti1Pair),
    "analyze": lambda: volume("a.img", kind=nibabel.AnalyzeImage),
    "mgh": lambda: volume("a.mgh", kind=nibabel.MGHImage),
    "mgz": lambda: volume("a.mgz", kind=nibabel.MGHImage),
    "tiff": lambda: tiff("a.tif"),
    "tiff, big-endian tiles": lambda: tiff("a.tif", PAGES.astype("f4"), byteorder=">", tile=(16, 16), bigtiff=True),
    "tiff, deflate": lambda: tiff("a.tiff", compression="zlib"),
    "tiff, lzw": lambda: pillow_stack("a.tif", PAGES.astype("u2"), compression="tiff_lzw"),
    "tiff, packbits": lambda: pillow_stack("a.tif", compression="packbits"),
    "imagej": lambda: tiff("a.tif", imagej=True, metadata={"axes": "TYX"}),
    "ome": lambda: tiff("a.ome.tif", metadata={"axes": "TYX"}),
    "tiff frames": lambda: frames(".tif"),
    "png frames": lambda: frames(".png"),
    "bmp frames": lambda: frames(".bmp"),
    "matlab 4": lambda: [matlab5(f"{k}.mat", scan, format="4") for k, scan in enumerate(SCANS)],
    "matlab 5": lambda: matlab5("a.mat"),
    "matlab 7": lambda: matlab5("a.mat", do_compression=True),
    "matlab 7.3": lambda: matlab73("a.mat"),
    "hdf5": lambda: hdf5("a.h5", compression="gzip"),
    "npy": lambda: npy("a.npy"),
}
