"""The example brain, from its files to its truth."""

from pathlib import Path

import nibabel
import numpy as np
from support.problems import rms

import ptsolve
from ptsolve.examples import brain
from ptsolve.examples.writing import write_example
from ptsolve.results.exports import export


def test_the_written_study_is_the_shipped_one():
    write_example("brain", Path("study"))
    written, shipped = ptsolve.Problem.read("study/brain.toml"), ptsolve.Problem.read("brain")
    assert "example:" not in Path("study/brain.toml").read_text() and written.instants == shipped.instants
    np.testing.assert_array_equal(written.images.values, shipped.images.values)
    np.testing.assert_array_equal(written.mask.labels, shipped.mask.labels)
    np.testing.assert_array_equal(written.mask.placement.affine, shipped.mask.placement.affine)


def test_the_true_rates_beat_linear_interpolation_between_visits():
    rates = {"equation.kappa": {"grey": 0.36, "white": 0.2}, "equation.reaction": 0.015}
    export(ptsolve.solve(ptsolve.Problem.read("brain", rates)), Path("noon.nii"), [12.0], "state", None)
    (truth,), inside, share = brain.concentrations([12.0]), brain.tissue() > 0, (12 - 4.4) / (23.9 - 4.4)
    linear = (1 - share) * brain.scans()[1] + share * brain.scans()[2]
    assert rms((nibabel.load("noon.nii").get_fdata() - truth)[inside]) < 0.5 * rms((linear - truth)[inside])
