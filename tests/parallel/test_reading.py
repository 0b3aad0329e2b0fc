"""The ranks of a node read a problem's images once, and share them."""

import contextlib
import json
import os

import numpy as np
import pytest
from support import ranks, scans

import ptsolve

TABLES = {
    "geometry": {"size": [1, 1, 1]},
    "equation": {"kappa": 0.1},
    "objective": {"alpha": 1},
    "observation": {"images": "scans.nii.gz", "instants": [0.5, 1]},
    "discretization": {"level": 1},
}
PROGRAM = """
    import json, resource, sys, tempfile, numpy as np, ptsolve
    from pathlib import Path
    from unittest import mock
    from mpi4py import MPI
    from ptsolve.problem import problem as problems
    from ptsolve.readers.images import volumes
    from ptsolve.run import reading
    from support.problems import changed

    comm, tables, tempfile.tempdir = MPI.COMM_WORLD, json.loads(sys.argv[1]), str(Path("temporary").absolute())

    def read(**changes):
        with (
            mock.patch.object(volumes, "_stored", wraps=volumes._stored) as unpack,
            mock.patch.object(problems, "fingerprint", wraps=problems.fingerprint) as digest,
        ):
            problem = reading.read_together(lambda: (changed(tables, **changes), Path()), comm)
            values, fingerprint = problem.images.values, problem.fingerprint()
        return {
            "unpacked": unpack.call_count,
            "hashed": digest.call_count,
            "mapped": not values.flags.writeable,
            "contents": [float(values.sum()), fingerprint],
        }

    def solve(**changes):
        try:
            return ptsolve.solve(changed(tables, **changes)).summary["objective"]
        except ptsolve.InputError as error:
            return str(error)

    found = {
        "shared": read(),
        "small": read(observation__images="small.nii.gz"),
        "callable": read(equation__source=lambda x: x),
        "one apart": read(observation__images="small.nii.gz" if comm.rank == 1 else "scans.nii.gz"),
        "solved": solve(),
        "different": solve(observation__images="small.nii.gz" if comm.rank == 1 else "scans.nii.gz"),
        "missing": solve(observation__images="absent.nii" if comm.rank else "scans.nii.gz"),
    }
    with mock.patch.object(reading, "stamps", lambda _: [comm.rank == 0]):
        found["other files"] = read()
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, -1))
    found["no room"] = read()
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    tempfile.tempdir = "absent"
    found["no folder"] = read()
    if everyones := comm.gather(found):
        print(json.dumps({case: [own[case] for own in everyones] for case in found}))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reading")
    (folder / "temporary").mkdir()
    for name, n in ("scans", 56), ("small", 6):
        values = np.random.default_rng(0).integers(1, 9, (n, n, n, 2)).astype(np.float32)
        scans.save_nifti(folder / f"{name}.nii.gz", values)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    """For each case, what the three ranks found."""
    with contextlib.chdir(folder):
        return json.loads(ranks.succeeded(ranks.python(3, PROGRAM, json.dumps(TABLES))).stdout)


@pytest.mark.parametrize(
    ("case", "unpacked", "mapped"),
    [
        ("shared", [0, 0, 1], [True] * 3),
        ("small", [0, 0, 1], [False] * 3),
        ("callable", [1, 1, 1], [False] * 3),
        ("other files", [1, 0, 1], [False, True, True]),
        ("no room", [1, 1, 1], [False] * 3),
        ("no folder", [1, 1, 1], [False] * 3),
    ],
)
def test_who_unpacks_and_who_maps(case, unpacked, mapped, found):
    assert [own["unpacked"] for own in found[case]] == [own["hashed"] for own in found[case]] == unpacked
    assert [own["mapped"] for own in found[case]] == mapped
    assert all(own["contents"] == found[case][0]["contents"] for own in found[case])


def test_mapped_images_give_the_answer_and_leave_no_file(found, folder):
    problem = ptsolve.Problem(TABLES, folder)
    assert found["shared"][0]["contents"] == [float(problem.images.values.sum()), problem.fingerprint()]
    assert found["solved"] == pytest.approx([ptsolve.solve(problem).summary["objective"]] * 3, rel=1e-6)
    assert not os.listdir(folder / "temporary")


def test_a_rank_with_another_problem_keeps_it_and_is_refused(found):
    assert [own["unpacked"] for own in found["one apart"]] == [0, 1, 1]
    assert all("one version for ranks 0, 2" in text and "another for rank 1" in text for text in found["different"])


def test_the_builders_error_names_all_ranks_that_it_built_for(found):
    assert all("absent.nii" in text and "only for ranks 1-2" in text for text in found["missing"])
