"""A small problem on a mask for a 2 x 2 grid of ranks, and the two routes by which its result is written."""

from pathlib import Path

import h5py
import numpy as np

from support.voxels import VISITS, study

PROBLEM = f"""
[geometry]
mask = "mask.npy"
size = [8, 8, 8]
[equation]
kappa = "0.3 + x/20"
reaction = 0.015
initial = "image"
[boundary]
value = "images"
[observation]
images = "scans.npy"
instants = {VISITS}
[objective]
alpha = 1.0
[discretization]
time_elements = 4
[solver]
rtol = 1e-10
blocks = "polynomial"
"""
POINTS = np.random.default_rng(0).uniform(2.5, 3.9, (20, 3))

# Python that makes chunks smaller than a row, and for the second route every dataset large.
SMALL_CHUNKS = "from ptsolve.results import chunks; chunks.CHUNK_BYTES = chunks.LARGEST_CHUNK_BYTES = 700"
ROUTES = {"rank 0": SMALL_CHUNKS, "all ranks": f"{SMALL_CHUNKS}; chunks.LARGE_BYTES = 0"}
# What each route calls for every chunk, on the ranks that write.
EACH_CHUNK = {"rank 0": "ptsolve.results.hdf5:with_checksum", "all ranks": "ptsolve.results.reserved:with_checksum"}


def write_problem(folder):
    tables = study(8)
    np.save(Path(folder, "mask.npy"), tables["geometry"]["mask"])
    np.save(Path(folder, "scans.npy"), tables["observation"]["images"])
    Path(folder, "problem.toml").write_text(PROBLEM)
    return Path(folder, "problem.toml")


def solving(problem, space_ranks=2):
    return ["solve", problem, "--set", f"solver.space_ranks={space_ranks}", "-o", "out.h5"]


def was_written_by_all(path):
    """Only then does every chunk start a page."""
    with h5py.File(path) as file:
        dataset = file["state/coefficients"].id
        return all(dataset.get_chunk_info(k).byte_offset % 2**16 == 0 for k in range(dataset.get_num_chunks()))
