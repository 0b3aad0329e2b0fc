"""NumPy's .npy files."""

from __future__ import annotations

import numpy as np

from ptsolve.readers.images.image import ImageFile, Request, as_floats


def read(request: Request) -> ImageFile:
    return ImageFile(request.name, as_floats(np.load(request.path, mmap_mode="r", allow_pickle=False)))
