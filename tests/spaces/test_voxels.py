"""Voxels against closed forms."""

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.ndimage import binary_erosion, label
from scipy.optimize import brentq
from support.problems import rms
from support.voxels import VISITS, centres, on_mask, study

import ptsolve
from ptsolve.spaces.model import discretise

WALLS = {"kind": "neumann"}


def free(tables):
    """The uncontrolled solution."""
    return ptsolve.solve(tables | {"solver": {"rtol": 1e-9}})


def rates(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_cosine_series_behind_walls_in_unequal_voxels(d):
    size, errors = np.array([1.0, 2.0, 0.5][:d]), []
    modes = [(1.0, np.array([1, 1, 1][:d]) * np.pi / size), (0.5, np.array([2, 0, 1][:d]) * np.pi / size)]

    def exact(t, *x):
        decays = (a * np.exp(-(0.02 * k @ k + 0.3) * t) * np.prod(np.cos(k * np.stack(x, -1)), -1) for a, k in modes)
        return 2 + sum(decays)

    for n in (4, 8, 16) if d == 3 else (8, 16, 32):
        equation = {"kappa": 0.02, "reaction": 0.3, "background": 2, "initial": exact}
        result = free(on_mask(np.ones((n,) * d), list(size), WALLS, discretization__level=4) | {"equation": equation})
        x = centres((n,) * d, size).reshape(d, -1)
        errors.append(rms(result.state(0.7, x.T) - exact(0.7, *x)))
    assert rates(errors).min() > 1.85 and errors[-1] < 1e-3


def test_ball_with_a_prescribed_surface():
    exact, errors = "exp(-0.1 * 9 * t) * sin(3 * r) / r".replace("r", "sqrt((x-1)**2 + (y-1)**2 + (z-1)**2)"), []
    for n in (8, 16, 32):
        x = centres((n,) * 3, [2] * 3)
        r = np.linalg.norm(x - 1, axis=0)
        tables = on_mask(r < 1, [2] * 3, {"value": exact}, equation__kappa=0.1, equation__initial=exact)
        state = free(tables | {"discretization": {"level": 4}}).state(1, x[:, r < 1].T)
        errors.append(rms(state - np.exp(-0.9) * np.sin(3 * r[r < 1]) / r[r < 1]))
    assert rates(errors)[-1] > 1.7 and errors[-1] < 1e-3


def test_two_layers_with_a_hundredfold_kappa():
    """Behind walls at 0 and 2, cos(kx) on the left meets a multiple of cos(k(2 − x)/10) on the right."""
    k, errors = brentq(lambda k: np.tan(k) + 10 * np.tan(k / 10), 1.6, 3.1), []

    def exact(t, x):
        return np.exp(-0.1 * k**2 * t) * np.where(
            x < 1, np.cos(k * x), np.cos(k) * np.cos(k * (2 - x) / 10) / np.cos(k / 10)
        )

    for n in (8, 16, 32):
        tables = on_mask(np.repeat([3, 7], n), [2], WALLS, geometry__regions={"slow": [3], "fast": [7]})
        result = free(tables | {"equation": {"kappa": {"slow": 0.1, "fast": 10}, "initial": exact}})
        x = centres((2 * n,), [2])[0]
        errors.append(rms(result.state(1, x) - exact(1, x)))
    assert rates(errors).min() > 1.9 and errors[-1] < 2e-4


@pytest.mark.parametrize("axes", [np.eye(2), np.array([[0.9, 0.5], [-0.4, 1.1]])], ids=["square", "sheared"])
def test_gaussian_under_an_oblique_tensor(axes):
    D, errors = np.array([[1.0, 0.6], [0.6, 0.5]]), []

    def exact(t, x, y):
        C, z = 0.3 * np.eye(2) + 2 * 0.2 * np.max(t) * D, np.stack([x, y], -1)
        return np.exp(-np.einsum("...i,ij,...j", z, np.linalg.inv(C), z) / 2) / np.sqrt(np.linalg.det(C))

    for n in (32, 64, 128):
        affine = np.eye(4)
        affine[:2, :2] = axes * 9 / n
        affine[:2, 3] = -affine[:2, :2].sum(axis=1) * (n - 1) / 2
        nibabel.save(nibabel.Nifti1Image(np.ones((n, n), np.uint8), affine), "mask.nii")
        equation = {"kappa": 0.2, "tensor": block_diag(D, 1).tolist(), "initial": exact}
        tables = on_mask("mask.nii", None, WALLS, discretization__level=4) | {"equation": equation}
        x = affine[:2, :2] @ np.indices((n, n)).reshape(2, -1) + affine[:2, 3:]
        points = np.c_[x.T, np.zeros(n * n)]
        errors.append(rms(free(tables | {"geometry": {"mask": "mask.nii"}}).state(1, points) - exact(1, *x)))
    assert rates(errors).min() > 1.8 and errors[-1] < 1e-3


def test_exchange_cools_a_slab_as_its_first_mode_does():
    k, errors = brentq(lambda k: 0.5 * k * np.tan(k) - 0.7, 0.1, 1.5), []
    exact = f"3 + exp(-0.5 * {k}**2 * t) * cos({k} * x)"
    for n in (8, 16, 32):
        boundary = {"kind": "exchange", "transfer": 0.7, "value": 3, "left": {"kind": "neumann", "value": 0}}
        result = free(on_mask(np.ones(n), [1], boundary, equation__kappa=0.5, equation__initial=exact))
        x = centres((n,), [1])[0]
        errors.append(rms(result.state(1, x) - 3 - np.exp(-0.5 * k**2) * np.cos(k * x)))
    assert rates(errors).min() > 1.9 and errors[-1] < 1e-4


def test_a_flux_and_a_robin_side_keep_a_straight_profile():
    boundary = {"kind": "neumann", "left": {"value": -2}, "right": {"kind": "robin", "gamma": 3, "value": 11}}
    result = free(on_mask(np.ones((5, 3)), [1, 2], boundary, equation__kappa=0.4, equation__initial="1 + 2 * x"))
    x = centres((5, 3), [1, 2]).reshape(2, -1)
    assert np.allclose(result.state(1, x.T), 1 + 2 * x[0], atol=1e-8)


@pytest.mark.parametrize("tensor", [[[1, 0], [0, 1]], [[1, 0.7], [0.7, 1]]])
def test_nothing_crosses_a_gap_of_one_voxel_but_a_bridge_conducts(tensor):
    mask, tables = np.ones((9, 5)), {"equation__kappa": 5, "equation__initial": "x < 4", "equation__tensor": tensor}
    mask[4] = 0
    right = np.array([[5.0, 2.5], [5.5, 0.5], [8.5, 4.5]])
    result = free(on_mask(mask, [9, 5], WALLS, **tables))
    assert np.abs(result.state(1, right)).max() < 1e-12
    assert np.isnan(result.state(1, [[4.5, 2.5], [9.1, 1], [np.nan, 1]])).all()
    mask[4, 2] = 1
    assert free(on_mask(mask, [9, 5], WALLS, **tables)).state(1, right).min() > 1e-3


def test_state_is_the_voxels_value_at_its_centre_and_continuous_between():
    mask = np.array([[1, 1, 0], [1, 1, 1]])
    result = free(on_mask(mask, [2, 3], WALLS, equation__kappa=1, equation__initial="x + 10 * y"))
    assert np.allclose(result.state(0, [[0.5, 0.5], [1.5, 2.5], [1.0, 1.25]]), [5.5, 26.5, 13.5])
    path = np.linspace([0.5, 1.5], [1.9, 2.1], 2000)
    assert np.abs(np.diff(result.state(0, path))).max() < 0.02


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_on_any_mask_diffusion_is_symmetric_and_still_on_each_island_alone(seed, d, is_oblique):
    random = np.random.default_rng(seed)
    mask = random.random(random.integers(1, 6, d)) < 0.7
    mask.flat[0] = True
    root = random.standard_normal((*mask.shape, d, d))
    tensor = root @ root.swapaxes(-1, -2) + 0.1 * np.eye(d) if is_oblique else np.exp(root[..., 0, 0])
    tables = on_mask(mask, list(random.uniform(1, 3, d)), WALLS, equation__kappa=1)
    if min(mask.shape) > 3:  # a smaller array could be taken for one matrix
        tables["equation"]["tensor"] = tensor
    A = discretise(ptsolve.Problem(tables)).space.operator.inner
    eigenvalues = np.linalg.eigvalsh(dense := A.matrix.toarray())
    assert np.allclose(dense, dense.T) and np.allclose(dense.sum(axis=1), 0, atol=1e-9)
    assert eigenvalues[0] > -1e-9 and eigenvalues[-1] <= A.bound * (1 + 1e-12)
    assert np.count_nonzero(eigenvalues < 1e-9) == label(mask)[1]


@pytest.mark.parametrize("interpolation", ["cubic", "linear"])
def test_surface_follows_the_scans_and_the_inflow(interpolation):
    from scipy.interpolate import CubicSpline

    tables = study(8)
    mask, images = tables["geometry"]["mask"], tables["observation"]["images"]
    tables["boundary"] |= {"interpolation": interpolation, "inflow": [0, 0.5, 0, 0]}
    surface = mask & ~binary_erosion(mask)
    result, points, scans = ptsolve.solve(tables), centres(mask.shape, [8] * 3)[:, surface].T, images[:, surface]
    assert np.allclose([result.state(t, points) for t in VISITS], scans, atol=1e-7)
    middle, mean = (4.4 + 23.9) / 2, (scans[1] + scans[2]) / 2
    plain = CubicSpline(VISITS, scans, bc_type="natural")(middle) if interpolation == "cubic" else mean
    assert np.allclose(result.state(middle, points), plain + 0.5 * mean, atol=5e-3)


def test_exchange_reads_the_images_just_outside():
    images, mask = np.full((3, 6, 6), 5.0), np.pad(np.ones((2, 2)), 2)
    images[:, mask > 0], images[:, 0] = np.nan, 100
    images[1:, 2, 2] = 0
    tables = on_mask(mask, [6, 6], {"kind": "exchange", "transfer": 1, "value": "images"}, objective__alpha=1e9)
    tables |= {"equation": {"kappa": 0.5}, "observation": {"images": images, "instants": [0, 1, 2]}}
    # Each voxel has two faces, with half a voxel in series with the transfer.
    assert np.allclose(ptsolve.solve(tables).state(1.5, [[2.5, 3.5]]), 5 * (1 - np.exp(-1.5)), rtol=1e-4)


def test_gaps_in_the_surface_are_filled_and_counted():
    tables = study(8)
    mask, images = tables["geometry"]["mask"], tables["observation"]["images"]
    surface = np.argwhere(mask & ~binary_erosion(mask))
    images[(slice(1, 2), *surface[:3].T)], images[(slice(None), *surface[3:5].T)] = np.nan, np.nan
    with pytest.warns(UserWarning, match="missing") as caught:
        result = ptsolve.solve(tables)
    assert any("5 of the" in str(w.message) and "2 are never observed" in str(w.message) for w in caught)
    assert np.isfinite(result.state(4.4, surface + 0.5)).all()
    images[(slice(None), *surface.T)] = np.nan
    with pytest.raises(ptsolve.InputError, match=f"no value at any of the {len(surface)} surface voxels"):
        ptsolve.solve(tables)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"geometry.mask": np.zeros((4, 4))}, "is empty"),
        ({"equation.kappa": {"1": 1.0}}, "no value for the region or label 2"),
        ({"observation.images": np.ones((2, 4, 5)), "observation.instants": [0, 1]}, "shape"),
        ({"equation.tensor": [[1, 2], [2, 1]]}, "indefinite"),
        ({"geometry.mask": np.eye(4), "boundary.kind": "dirichlet"}, "all 4 voxels lie on the prescribed surface"),
        ({"boundary.inlet.where": "x > 9"}, "boundary.inlet: the mask has no face"),
        ({"solver.blocks": "diagonalization"}, "needs splines"),
        ({"discretization.form": "strong"}, "needs splines"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    tables = on_mask(np.repeat([[1], [1], [2], [2]], 4, axis=1), [1, 1], WALLS, equation__kappa=1, equation__source=1)
    with pytest.raises(ptsolve.InputError, match=message):
        ptsolve.solve(ptsolve.Problem(tables).replace(changes))


def test_indefinite_tensors_in_an_image_are_repaired_and_counted():
    tensor = np.tile([1.0, 0.2, 1.0], (6, 5, 1))
    tensor[1, 1], tensor[2, 3], tensor[4, 0] = [1, 3, 1], 0, np.nan
    tables = on_mask(np.ones((6, 5)), [1, 1], WALLS, equation__tensor=tensor, equation__tensor_order="fsl")
    tables["equation"] |= {"kappa": 1, "initial": "x", "tensor_frame": "voxel"}
    with pytest.warns(UserWarning, match=r"\b[123] "):
        assert np.allclose(free(tables).state(1, centres((6, 5), [1, 1]).reshape(2, -1).T).mean(), 0.5)


@pytest.mark.parametrize("shape", [(60, 50, 64), (1, 400, 500), (190_000,)])
def test_neighbours_and_faces_of_a_mask_that_takes_several_batches(shape):
    inside = np.random.default_rng(0).random(shape) < 0.8
    grid = discretise(ptsolve.Problem(on_mask(inside, [1] * len(shape), {}, equation__kappa=1))).space.grid
    numbers = np.full(shape, -1)
    numbers.ravel()[grid.indices] = np.arange(grid.size)
    padded, core = np.pad(numbers, 1, constant_values=-1), (slice(1, -1),) * len(shape)
    shifted = (np.roll(padded, shift, axis)[core] for axis in range(len(shape)) for shift in (1, -1))
    expected = np.array([image.ravel()[grid.indices] for image in shifted])
    np.testing.assert_array_equal(grid.neighbours, expected)
    is_face = np.zeros(expected.shape, bool)
    is_face[grid.faces.directions, grid.faces.voxels] = True
    np.testing.assert_array_equal(is_face, (expected < 0) & (np.repeat(shape, 2) > 1)[:, None])
