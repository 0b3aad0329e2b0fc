"""Results written from a grid of ranks, by either route, against those of one process."""

import contextlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ranks
from support.grids import POINTS, was_written_by_all

import ptsolve
from ptsolve.results import checksum, hdf5, reserved
from ptsolve.results.atomic import atomic
from ptsolve.results.chunks import Chunked

PROGRAM = """
    import json, sys, numpy as np, ptsolve
    from unittest import mock
    from mpi4py import MPI
    from ptsolve.results import chunks
    from support import scans
    from support.grids import POINTS, ROUTES

    comm, on_mask = MPI.COMM_WORLD, {
        "solver.space_ranks": min(2, MPI.COMM_WORLD.size),
        "equation.tensor": [["1 + y/8", 0.1, 0], [0.1, 1, 0], [0, 0, 1]],
        "equation.source": lambda t, x: np.sin(t * x / 100),
    }
    on_box = scans.tables_for(scans.series((31, 20)), discretization__level=2, discretization__form="strong")
    results = {
        "mask": ptsolve.solve(ptsolve.Problem.read(sys.argv[1], on_mask)),
        "box": ptsolve.solve(on_box | {"solver": {"rtol": 1e-10, "space_ranks": min(2, comm.size)}}),
    }
    def save(route):
        for name, result in results.items():
            result.save(f"{name} {route}.h5")

    save(f"on {comm.size}")
    in_box = results["box"].state(30, POINTS[:, :2] / 5)
    np.testing.assert_allclose(in_box, ptsolve.load(f"box on {comm.size}.h5").state(30, POINTS[:, :2] / 5), rtol=1e-12)
    if comm.size > 1:
        chunks.LARGE_BYTES = 0
        save("in long chunks")
        for route, settings in ROUTES.items():
            chunks.LARGE_BYTES = 2**25
            exec(settings)
            save(route)
        with mock.patch("ptsolve.results.atomic.Partial.is_within_reach", lambda _: comm.rank != 2):
            save("out of reach")

        own = np.vstack([POINTS[comm.rank // 2 :: 1 + comm.rank // 2], [[4.5, 6, 4], [np.nan] * 3]])
        whole = results["mask"]._fields.model.space
        with mock.patch.object(whole.picture, "state", None):
            answers = MPI.COMM_WORLD.gather((own.tolist(), results["mask"].state(30, own).tolist()))
        if answers:
            json.dump([answers, "indices" in vars(whole.grid)], open("answers.json", "w"))
"""


@pytest.fixture(scope="module")
def written(mask_problem, tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("written")):
        for count in None, 4:
            ranks.succeeded(ranks.python(count, PROGRAM, mask_problem))
    return folder


def datasets(path):
    names = []
    with h5py.File(path) as file:
        file.visit(names.append)
        found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        assert all(dataset.fletcher32 for dataset in found.values())
        return {name: dataset[:] for name, dataset in found.items()}


@pytest.mark.parametrize("name", ["mask", "box"])
@pytest.mark.parametrize("route", ["rank 0", "all ranks", "in long chunks", "out of reach"])
def test_every_route_writes_the_same_datasets(name, route, written):
    assert was_written_by_all(written / f"{name} {route}.h5") == (route in ("all ranks", "in long chunks"))
    np.testing.assert_equal(datasets(written / f"{name} {route}.h5"), datasets(written / f"{name} on 4.h5"))


@pytest.mark.parametrize("name", ["mask", "box"])
def test_a_grid_writes_what_one_process_does(name, written):
    paths = written / f"{name} on 1.h5", written / f"{name} all ranks.h5"
    alone, divided = map(datasets, paths)
    assert alone.keys() == divided.keys() and "images/preview" in alone
    for key in alone:
        if key.startswith(("voxels", "images")):
            np.testing.assert_array_equal(divided[key], alone[key], strict=True)
    np.testing.assert_allclose(divided["state/coefficients"], alone["state/coefficients"], atol=1e-6)
    points = POINTS if name == "mask" else POINTS[:, :2] / 5
    np.testing.assert_allclose(*(ptsolve.load(path).control(30, points) for path in paths), atol=1e-6)


def test_the_route_leaves_the_format_version_alone(written):
    with h5py.File(written / "box all ranks.h5") as file:
        assert file.attrs["format_version"] == 1


def test_ranks_ask_for_their_own_points_and_number_no_voxels_but_theirs(written):
    answers, is_numbered = json.loads((written / "answers.json").read_text())
    result = ptsolve.load(written / "mask on 4.h5")
    for points, values in answers:
        np.testing.assert_allclose(values, result.state(30, points), rtol=1e-12)
        assert np.isnan(values).tolist() == [False] * (len(points) - 2) + [True] * 2
    assert not is_numbered


def damaged(source, dataset, place):
    with h5py.File(source) as file:
        chunk = file[dataset].id.get_chunk_info(1)
    content = bytearray(source.read_bytes())
    content[chunk.byte_offset + place % chunk.size] ^= 4
    Path("damaged.h5").write_bytes(content)
    return "damaged.h5"


@pytest.mark.parametrize("whole_bytes", [0, 2**40], ids=["lazily", "whole"])
@pytest.mark.parametrize("route", ["rank 0", "all ranks"])
@pytest.mark.parametrize(("dataset", "place"), [("state/coefficients", 9), ("voxels/tensor", -1)])
def test_a_damaged_byte_is_noticed(dataset, place, route, whole_bytes, written, monkeypatch):
    monkeypatch.setattr(hdf5, "WHOLE_BYTES", whole_bytes)
    with pytest.raises(ptsolve.InputError, match=r"damaged\.h5 is damaged"):
        ptsolve.load(damaged(written / f"mask {route}.h5", dataset, place)).state(0, POINTS)


def test_a_damaged_checkpoint_is_refused(mask_problem):
    ptsolve.solve(mask_problem, output="a.h5")
    with h5py.File("a.h5") as file:
        offset = file["state/coefficients"].id.get_chunk_info(0).byte_offset
    with open(shutil.move("a.h5", "a.h5.checkpoint"), "r+b") as file:
        file.seek(offset + 3000)
        file.write(b"!")
    with pytest.raises(ptsolve.InputError, match=r"checkpoint is damaged"):
        ptsolve.solve(mask_problem, output="a.h5")


def test_a_chunk_that_nobody_filled_is_damaged_and_reserving_takes_no_room():
    dataset = reserved.Reserved(Chunked((4, 2**20), np.dtype(float)))
    with atomic(Path("a.h5")) as stream:
        with h5py.File(stream, "w", **reserved.alignment([dataset])) as file:
            dataset.reserve(dataset.chunked.create(file, "rows"), stream)
        dataset.fill(stream, [(0, np.arange(2.0**19))])
    assert Path("a.h5").stat().st_blocks * 512 < 2**23
    with h5py.File("a.h5") as file:
        assert file["rows"][0, 2**19 - 1] == 2**19 - 1
        with pytest.raises(OSError, match="read"):
            file["rows"][0, 2**19]


@pytest.mark.parametrize("size", [1, 2, 721, 2 * checksum.WIDTH, 2 * checksum.MODULUS, 2**22 + 1])
@pytest.mark.parametrize("byte", [None, 0, 1, 255])
def test_the_checksum_is_that_of_hdf5(size, byte):
    data = np.random.default_rng(size).integers(0, 256, size, np.uint8) if byte is None else np.full(size, byte, "u1")
    with h5py.File("a.h5", "w", rdcc_nbytes=0) as file:
        dataset = file.create_dataset("a", data=data, chunks=(size,), fletcher32=True)
        assert checksum.with_checksum(data, size + 4).tobytes() == dataset.id.read_direct_chunk((0,))[1]
