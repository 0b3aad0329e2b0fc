"""From images to the state between them, and to the parameters."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from support import ranks
from support.problems import changed, rms
from support.scans import HOURS, KAPPA, NOISE, REACTION, centres, series, tables_for, truth

import ptsolve

SERIES = {"2D": ((64, 64), False), "masked 3D": ((32, 32, 32), True)}


@pytest.mark.parametrize("name", SERIES)
def test_fit_recovers_the_parameters_and_beats_linear_interpolation(name):
    frames = series(*SERIES[name])
    problem = tables_for(frames, equation__kappa=KAPPA / 4, equation__reaction=REACTION / 4, objective__alpha=1e-3)
    solution = ptsolve.fit(changed(problem, discretization__time_elements=16), ["kappa", "reaction", "alpha"])
    fitted, seen = solution.summary["fitted"], ~np.isnan(frames[0])
    assert fitted["kappa"] == pytest.approx(KAPPA, rel=0.05)
    assert fitted["reaction"] == pytest.approx(REACTION, rel=0.05)
    x = centres(frames.shape[1:])[seen]
    misfit = rms([solution.state(t, x) - frame[seen] for t, frame in zip(HOURS[1:], frames[1:], strict=True)])
    assert misfit == pytest.approx(NOISE, rel=0.05)
    withheld = (HOURS[1] + HOURS[2]) / 2
    linear = rms(frames[1:3].mean(axis=0)[seen] - truth(withheld, x))
    assert rms(solution.state(withheld, x) - truth(withheld, x)) < linear / 4


def test_alpha_is_found_where_the_model_is_wrong():
    problem = tables_for(series((64, 64)), equation__kappa=KAPPA / 3)
    summary = ptsolve.fit(problem, ["alpha"]).summary
    assert summary["misfit"] == pytest.approx(summary["noise_level"], rel=0.006) and not summary["warnings"]
    with pytest.warns(UserWarning, match="lower bound.*no alpha gives the noise level"):
        ptsolve.fit(changed(problem, observation__noise=NOISE / 10), ["alpha"])


def test_fit_warns_of_bounds_and_of_parameters_that_do_not_matter():
    growing = np.exp(np.array(HOURS) / 100)[:, None] * np.ones(16)
    with pytest.warns(UserWarning) as caught:
        ptsolve.fit(tables_for(growing), ["kappa", "reaction"])
    messages = " ".join(str(warning.message) for warning in caught)
    assert "reaction ran to its lower bound" in messages and "kappa is not determined" in messages
    two_scans = tables_for(growing[:2], observation__instants=HOURS[:2], observation__noise=None)
    with pytest.raises(ptsolve.InputError, match=r"(?s)did you mean kappa.*noise: is required"):
        ptsolve.fit(two_scans, ["kapa", "alpha"])


def test_every_observed_voxel_counts_and_no_other():
    """Against the normal equations: with masks that differ, on a grid much coarser than the voxels."""
    frames = series((20, 15))
    frames[np.random.default_rng(1).random(frames.shape) < 0.3] = np.nan
    problem = tables_for(frames, discretization__elements=[3, 2], objective__alpha=0.1, solver__rtol=1e-10)
    solution, x = ptsolve.solve(problem), centres((20, 15)).reshape(-1, 2)
    residuals = np.array([solution.state(t, x) for t in HOURS]) - frames.reshape(5, -1)
    assert solution.summary["misfit"] ** 2 == pytest.approx(np.nansum(residuals**2) / 300, rel=1e-10)
    # The objective's derivative with respect to one voxel's value is minus its weighted residual.
    k = np.flatnonzero(~np.isnan(residuals[2]))[7]
    objectives = []
    for step in (-0.1, 0.1):
        moved = frames.copy()
        moved[2].flat[k] += step
        objectives.append(ptsolve.solve(changed(problem, observation__images=moved)).summary["objective"])
    assert (objectives[1] - objectives[0]) / 0.2 == pytest.approx(-residuals[2, k] / 300, rel=1e-5)


def test_a_grid_finer_than_the_voxels_passes_through_them():
    frames = series((6, 5))
    solution = ptsolve.solve(tables_for(frames, discretization__elements=[16, 16], objective__alpha=1e-5))
    for t, frame in zip(HOURS, frames, strict=True):
        np.testing.assert_allclose(solution.state(t, centres((6, 5)).reshape(-1, 2)), frame.ravel(), atol=1e-3)


@pytest.mark.slow
def test_fit_on_several_ranks_from_the_command_line():
    frames = series((24, 24))
    frames[2, :5] = np.nan
    np.save("frames.npy", frames)
    Path("times.csv").write_text("visit;hours\n" + "".join(f"{k};{t}\n" for k, t in enumerate(HOURS)).replace(".", ","))
    Path("p.toml").write_text(
        '[geometry]\nsize = [1, 1]\n[equation]\nkappa = 1e-4\ninitial = "image"\n[boundary]\nkind = "neumann"\n'
        '[observation]\nimages = "frames.npy"\ninstants = "times.csv"\nnoise = 0.01\n[objective]\nalpha = 1\n'
    )
    summary = ranks.summary(
        3, "fit", "p.toml", "--parameter", "kappa", "reaction", "--parameter", "alpha", "-o", "f.h5"
    )
    assert summary["fitted"] == pytest.approx(
        ptsolve.fit("p.toml", list(summary["fitted"])).summary["fitted"], rel=1e-3
    )
    assert ptsolve.load("f.h5").problem["equation"]["kappa"] == summary["fitted"]["kappa"]


@pytest.mark.parametrize(("name", "count"), [("functional.nii", 20), ("example4d.nii.gz", 2)])
@pytest.mark.slow
def test_real_scans_run_end_to_end(name, count):
    path = Path(nibabel.__file__).parent / "tests" / "data" / name
    Path("p.toml").write_text(
        f'[equation]\nkappa = 0.1\ninitial = "image"\n[boundary]\nkind = "neumann"\n[objective]\nalpha = 1e-2\n'
        f"[observation]\nimages = '{path}'\ninstants = {list(range(0, 2 * count, 2))}\n"
    )
    assert ranks.summary(2, "solve", "p.toml", "-o", "out.h5")["converged"]
    ranks.succeeded(ranks.ptsolve(None, "plot", "out.h5", "-o", "out.png"))
    ranks.succeeded(ranks.ptsolve(None, "export", "out.h5", "-o", "out.nii.gz"))
    given, exported = nibabel.load(path), nibabel.load("out.nii.gz")
    np.testing.assert_allclose(exported.affine, given.affine, atol=1e-4)
    assert np.corrcoef(exported.get_fdata().ravel(), given.get_fdata().ravel())[0, 1] > 0.8
