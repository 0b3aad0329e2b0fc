"""Images and their times together: patterns, frames, doubtful values, and what `check` says of them."""

import datetime
import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from support.image_files import SCANS, frames, npy, problem, volume
from support.ranks import SHARED

from ptsolve import InputError
from ptsolve.cli.main import main
from ptsolve.problem.measurements import load_measurements
from ptsolve.problem.mistakes import Mistakes
from ptsolve.problem.observation import Observation
from ptsolve.problem.values import Pixels
from ptsolve.readers.image_files import expand, read_image

needs_real_files = pytest.mark.skipif(not SHARED.is_dir(), reason="there are no real files beside the project")
ORGAN = np.indices(SCANS.shape[1:])[0] < 3
SESSIONS = (
    "session_id\tacq_time\nses-pre\t2020-01-06T08:00:00\nses-4h\t2020-01-06T12:30:00\nses-24h\t2020-01-07T08:15:00\n"
)
DATES = [line.split()[1] for line in SESSIONS.splitlines()[1:]]


def with_table(text, images=SCANS, **keys):
    Path("times.tsv").write_text(text)
    changes = {f"observation__{key}": value for key, value in keys.items()}
    return problem(images, observation__instants="times.tsv", **changes)


def in_domain(values, domain):
    mistakes = Mistakes()
    measured = load_measurements(Observation(images=Pixels(values), instants=(0, 1, 3)), Path(), mistakes, domain)
    mistakes.raise_any()
    return measured


def test_patterns_are_sorted_as_people_count():
    names = ["day2/T9.npy", "day2/t10.npy", "day10/t01.npy"]
    for name in [*names, "day2/._t1.npy", "a[1].npy", "b1.5.npy", "b1.25.npy"]:
        Path(name).parent.mkdir(exist_ok=True)
        npy(name)
    assert expand("day*/*.npy", Path()) == names
    assert expand(["a[1].npy", "a[1]*", "day[0-9]/t*"], Path()) == ["a[1].npy", "a[1].npy", names[1]]
    for pattern, message in [("b*.npy", "sorted either way"), ("c*.npy", "matches no file")]:
        with pytest.raises(InputError, match=message):
            expand(pattern, Path())


@pytest.mark.parametrize("make", [lambda: frames(".png"), lambda: npy("a.npy")])
def test_a_range_of_frames_takes_times_for_all_or_for_the_chosen(make):
    source, keep = make(), SCANS > 99
    read = problem(source, observation__frames=[1, 2], observation__time_origin="first", observation__mask=keep)
    assert read.instants == (0, 2)
    np.testing.assert_array_equal(read.images.values, np.where(keep, SCANS, np.nan)[1:])
    read = problem(source, observation__frames=[0, 2, 2], observation__instants=[5, 6])
    assert read.instants == (5, 6) and (read.images.values == SCANS[::2]).all()
    with pytest.raises(InputError, match="has the frames 0 to 2"):
        problem(source, observation__frames=[1, 3])


def test_a_sessions_table_works_as_it_is():
    with pytest.raises(InputError, match=r"times\.tsv: line 2.*time_unit"):
        with_table(SESSIONS)
    read = with_table(SESSIONS, time_unit="hours")
    assert read.instants == (0, 4.5, 24.25)
    assert read.fingerprint() == problem(SCANS, observation__instants=[0, 4.5, 24.25]).fingerprint()
    assert read.replace({"observation.time_unit": "min"}).instants == (0, 270, 1455)
    injection = datetime.datetime(2020, 1, 6, 8, 30)
    assert with_table(SESSIONS, time_unit="h", time_origin=injection, baseline=True).instants == (0, 4, 23.75)


def test_files_in_another_order_than_their_sessions_are_warned_of():
    names = [npy(f"sub-1_ses-{name}_T1w.npy", scan) for name, scan in zip(["pre", "4h", "24h"], SCANS, strict=True)]
    assert not with_table(SESSIONS, names, time_unit="h").warnings
    assert (
        "says 'ses-pre', but this time goes with sub-1_ses-4h"
        in with_table(SESSIONS, "sub*", time_unit="h").warnings[0]
    )


def test_a_baseline_before_the_injection_can_be_t_0():
    text = "visit\tseconds\n1\t-9000\n2\t18000\n3\t86400\n"
    with pytest.raises(InputError, match=r"times\.tsv: line 2.*time_origin.*baseline"):
        with_table(text)
    assert with_table(text, time_unit="h", time_origin="first").instants == (0, 7.5, 26.5)
    assert with_table(text, time_unit="h", baseline=True).instants == (0, 5, 24)
    with pytest.raises(InputError, match=r"line 3.*only one image can be the baseline"):
        with_table(text, time_origin=20_000, baseline=True)


def test_a_table_of_two_sequences_asks_for_rows():
    text = "sequence\tseconds\nT1w\t0\nmixed\t6\nT1w\t150\nmixed\t156\nT1w\t860\nmixed\t866\n"
    with pytest.raises(InputError, match=r'times\.tsv.*line 5.*rows = \{ sequence = "T1w" \}'):
        with_table(text)
    read = with_table(text, rows={"sequence": "mixed"})
    assert read.instants == read.replace({"objective.alpha": 2}).instants == (6, 156, 866)


def test_the_keys_of_a_table_can_be_stored_and_overridden():
    read = with_table(SESSIONS, time_unit="h", time_origin=datetime.date(2020, 1, 6), rows={"acq_time": DATES})
    assert json.loads(json.dumps(read.describe()))["observation"]["rows"] == {"acq_time": DATES}
    assert read.replace({"observation.instants": [1, 2, 3]}).instants == (1, 2, 3)


def test_a_column_without_a_telling_name_is_taken_with_a_warning():
    text = "scan\tx\na\t0\nb\t4.4\nc\t23.9\n"
    assert "column 'x' is taken as the times" in with_table(text).warnings[0]
    assert not with_table(text, time_column="x").warnings


@pytest.mark.parametrize(
    ("cells", "form"),
    [
        ("43846.3 43846.5 43847.3", "day numbers"),
        ("20200106 20200131 20200201", "YYYY"),
        ("080000 083000 091500", "HH"),
    ],
)
def test_dates_that_look_like_numbers_are_warned_of(cells, form):
    column = cells.replace(" ", "\n")
    assert form in with_table(f"time\n{column}").warnings[0]
    assert not with_table(f"time (s)\n{column}").warnings


def test_a_named_column_may_count():
    assert with_table("scan,incubation time\na,0\nb,1\nc,2\n").instants == (0, 1, 2)


def test_keys_that_are_not_set_stay_out_of_the_description():
    assert set(problem(SCANS).describe()["observation"]) == {"images", "instants"}


def test_a_background_of_zeros_is_warned_of_unless_it_is_excluded():
    image = nibabel.Nifti1Image(np.moveaxis(np.where(ORGAN, SCANS, np.nan), 0, -1)[:, :, None], np.eye(4))
    image.set_data_dtype(np.int16)
    nibabel.save(image, "integers.nii")
    (warning,) = problem("integers.nii", None).warnings
    assert "the same 15 voxels, 50% of those observed, are exactly zero" in warning and "mask" in warning
    assert not problem("integers.nii", None, observation__mask=ORGAN).warnings
    assert in_domain(SCANS * ORGAN, None).warnings and not in_domain(SCANS * ORGAN, ORGAN).warnings


def test_bad_values_count_only_where_they_are_observed():
    values = np.where(ORGAN, SCANS, np.inf)
    for read in (problem(values, observation__mask=ORGAN), in_domain(values, ORGAN)):
        np.testing.assert_array_equal(read.images.values, np.where(ORGAN, SCANS, np.nan))
    with pytest.raises(InputError, match=r"frame 0 holds infinite values, first at voxel \(3, 0\)"):
        in_domain(values, ~ORGAN)
    with pytest.raises(InputError, match=r"the domain has \(5, 6\)"):
        in_domain(values, ORGAN.T)


def test_check_says_what_it_understood(capsys):
    for k, scan in enumerate(SCANS):
        volume(f"ses-{k}.mgz", scan[..., None], nibabel.MGHImage)
    npy("organ.npy", ORGAN)
    Path("sessions.tsv").write_text(SESSIONS)
    Path("a.toml").write_text(
        "equation.kappa = 1\nobjective.alpha = 1\n[observation]\nimages = 'ses-*.mgz'\nmask = 'organ.npy'\n"
        "instants = 'sessions.tsv'\ntime_unit = 'h'\ntime_origin = 2020-01-06T07:00:00\n"
    )
    assert main(["check", "a.toml"]) == 0
    said = capsys.readouterr().out
    assert "from column 'acq_time' of sessions.tsv, dates, converted to h; t = 0 is 2020-01-06 07:00:00" in said
    assert "3 of 6 x 5 x 1 voxels of 2 x 3 x 4 mm" in said
    assert "t = 5.5 h: ses-1.mgz, 15 of 30 voxels observed" in said


@needs_real_files
def test_real_jpeg_frames():
    times = [0.392 * k for k in range(16)]
    read = problem(str(SHARED / "frap2d" / "*.jpg"), observation__instants=times, observation__frames=[2, 15])
    assert read.images.values.shape == (14, 519, 512) and read.instants[0] == times[2]
    assert [name[-6:-4] for name in read.images.labels] == [f"{k:02}" for k in range(2, 16)]


@needs_real_files
def test_real_scans_and_tensors():
    rat = SHARED / "rat"
    keys = {"observation__mask": str(rat / "mask.nii.gz"), "observation__frames": [4, 34, 15]}
    read = problem(str(rat / "signal.nii.gz"), None, **keys)
    inside = nibabel.load(rat / "mask.nii.gz").get_fdata() != 0
    assert read.images.shape == (56, 106, 51) and (np.isfinite(read.images.values) == inside).all()
    tensors = read_image("dti_tensor.nii.gz", SHARED / "brain")
    assert tensors.values.shape[3] == 6 and tensors.placement.voxel_size == pytest.approx([3, 3, 3], rel=1e-3)
