"""The ranks of a node unpack a series of files between them, and find what a serial run finds."""

import json
import os

import nibabel
import numpy as np
import pytest
from support import ranks, scans
from support.problems import changed

SHAPE, COUNT = (44, 40, 42), 5
VISITS = [f"visit{k}.nii.gz" for k in range(COUNT)]
TABLES = {
    "geometry": {"mask": "tissue.nii.gz", "regions": {"grey": [1], "white": [2]}},
    "equation": {"kappa": 0.1, "initial": "image"},
    "objective": {"alpha": 1},
    "observation": {"images": "visit*.nii.gz", "instants": list(range(COUNT))},
}


def with_file(place, name):
    return changed(TABLES, observation__images=[*VISITS[:place], name, *VISITS[place + 1 :]])


SOUND = {
    "series": TABLES,
    "frames": changed(TABLES, observation__frames=[0, 4, 2]),
    "masked": changed(TABLES, observation__mask="grey.nii.gz"),
    "double": with_file(2, "double.nii.gz"),
    "twice": with_file(3, VISITS[1]),
    "infinite outside": with_file(1, "outside.nii.gz"),
    "warning": with_file(4, "forms.nii.gz"),
}
FAULTY = {
    **{f"cut {place}": with_file(place, "cut.nii.gz") for place in range(COUNT)},
    **{name: with_file(3, f"{name}.nii.gz") for name in ("absent", "smaller", "turned", "moved", "inside")},
    "two faults": changed(TABLES, observation__images=[VISITS[0], "moved.nii.gz", *VISITS[2:4], "cut.nii.gz"]),
    "segmentation": changed(TABLES, geometry__mask="cut.nii.gz"),
    "no match": changed(TABLES, observation__images="scan*.nii"),
    "past the frames": changed(TABLES, observation__frames=[0, 9]),
}
CASES = SOUND | FAULTY
PROGRAM = """
    import hashlib, json, os, resource, sys, tempfile, ptsolve
    from pathlib import Path
    from unittest import mock
    from mpi4py import MPI
    from ptsolve.readers.images import volumes
    from ptsolve.run.reading import read_together

    os.chdir(sys.argv[1])
    comm, cases, tempfile.tempdir = MPI.COMM_WORLD, json.loads(sys.argv[2]), str(Path("temporary").absolute())

    def read(tables):
        with mock.patch.object(volumes, "_stored", wraps=volumes._stored) as unpack:
            try:
                problem = read_together(lambda: (tables, Path()), comm)
                values = hashlib.sha256(problem.images.values).hexdigest()
                found = [values, problem.fingerprint(), problem.warnings, problem.account]
            except ptsolve.InputError as error:
                found = str(error)
        return {"found": found, "unpacked": [Path(call.args[0].file_like).name for call in unpack.call_args_list]}

    found = {name: read(tables) for name, tables in cases.items()}
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, -1))
    found["no room"] = read(cases["series"])
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    if everyones := comm.gather(found):
        Path(f"found-{comm.size}.json").write_text(json.dumps(everyones))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("unpacking"), np.random.default_rng(0)
    (folder / "temporary").mkdir()
    tissue = np.pad(random.integers(1, 3, np.subtract(SHAPE, 2), np.uint8), 1)
    scan, outside, inside = (random.integers(1, 9, SHAPE).astype(np.float32) for _ in range(3))
    outside[0, 0, 0] = inside[5, 6, 7] = np.inf
    volumes = {f"visit{k}": scan + k for k in range(COUNT)} | {
        "tissue": tissue,
        "grey": tissue % 2,
        "double": scan.astype(float) / 3,
        "outside": outside,
        "inside": inside,
        "smaller": scan[1:],
        "turned": scan.transpose(1, 0, 2),
    }
    for name, values in volumes.items():
        scans.save_nifti(folder / f"{name}.nii.gz", values)
    scans.save_nifti(folder / "moved.nii.gz", scan, np.eye(4))
    image = nibabel.Nifti1Image(scan, scans.OBLIQUE)
    image.set_qform(np.eye(4), 1, update_affine=False)
    nibabel.save(image, folder / "forms.nii.gz")
    (folder / "cut.nii.gz").write_bytes((folder / VISITS[0]).read_bytes()[:-2000])
    return folder


@pytest.fixture(scope="module")
def found(folder):
    """For 1, 2 and 3 ranks, what each rank found in each case."""
    for count in 1, 2, 3:
        ranks.succeeded(ranks.python(count, PROGRAM, folder, json.dumps(CASES)))
    return {count: json.loads((folder / f"found-{count}.json").read_text()) for count in (1, 2, 3)}


@pytest.mark.parametrize("case", [*CASES, "no room"])
def test_each_rank_finds_what_one_alone_does(case, found):
    alone = found[1][0][case]["found"]
    assert isinstance(alone, str) == (case in FAULTY)
    assert [own[case]["found"] for own in found[2] + found[3]] == [alone] * 5


@pytest.mark.parametrize("case", SOUND)
def test_a_node_unpacks_no_more_than_one_rank_alone(case, found):
    for count in 2, 3:
        unpacked = [name for own in found[count] for name in own[case]["unpacked"]]
        assert sorted(unpacked) == sorted(found[1][0][case]["unpacked"])


def test_the_files_are_dealt_evenly_and_leave_nothing_behind(found, folder):
    for count, each in (2, 3), (3, 2):
        assert [len(own["series"]["unpacked"]) for own in found[count]] == [each] * count
    assert not os.listdir(folder / "temporary")


def test_warnings_and_errors_name_their_file(found):
    own = found[3][0]
    assert any("forms.nii.gz: its qform and sform differ" in warning for warning in own["warning"]["found"][2])
    assert "inside.nii.gz holds infinite values, first at voxel (5, 6, 7)" in own["inside"]["found"]
    assert "moved.nii.gz has another affine" in own["two faults"]["found"]
    assert "cut.nii.gz is damaged" in own["cut 4"]["found"]
