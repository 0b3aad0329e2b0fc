import numpy as np
import pytest
from support.patches import LINEAR, QUADRATIC, ball, brick, extruded, half_ring, sector, turned

from ptsolve import InputError, Patch
from ptsolve.splines.domain import Domain
from ptsolve.splines.listing import Listing
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.sides import Side

SQUARE, NEXT = brick([0, 0], [1, 1]), brick([1, 0], [2, 1])
L_SHAPE = [SQUARE, NEXT, brick([0, 1], [1, 2])]


def beside_the_square(middle):
    """A neighbour of SQUARE whose left side has this middle control point."""
    return Patch([LINEAR, QUADRATIC], [[[1, 0], middle, [1, 1]], [[2, 0], [2, 0.5], [2, 1]]])


@pytest.mark.parametrize(
    ("patches", "volume", "surface"),
    [
        ([brick([0], [1]), brick([3], [1])], 3, 2),
        (L_SHAPE, 3, 8),
        (half_ring(), 1.5 * np.pi, 3 * np.pi + 2),
        ([sector(1, 2, 4)], 3 * np.pi, 6 * np.pi),
        ([sector(1, 2, 2), sector(1, 2, 2, start=2)], 3 * np.pi, 6 * np.pi),
        ([sector(0, 1, 3)], 0.75 * np.pi, 1.5 * np.pi + 2),
        ([sector(0, 1, 1, start=k) for k in range(4)], np.pi, 2 * np.pi),
        ([extruded(sector(0, 1, 4), 2)], 2 * np.pi, 6 * np.pi),
        ([ball()], 4 * np.pi / 3, 4 * np.pi),
    ],
    ids=["rod", "L", "half-ring", "ring", "two-halves", "sector", "four-slices", "cylinder", "ball"],
)
def test_measures(patches, volume, surface):
    domain = Domain.of(patches)
    mesh = Mesh(domain, 8, 3)
    assert mesh.volume().weights.sum() == pytest.approx(volume, rel=1e-7)
    assert mesh.side_mass(domain.outer).sum() == pytest.approx(surface, rel=1e-7)
    assert not domain.warnings


@pytest.mark.parametrize(
    ("patches", "message"),
    [
        ([SQUARE, brick([1.5, 0], [2, 1])], "gap: .* patch 0 to patch 1"),
        ([SQUARE, brick([1.0005, 0], [2, 1])], "narrow gap between the left side of patch 1 and patch 0"),
        ([SQUARE, brick([1, 1], [2, 2])], "gap: .* patch 0 to patch 1"),
        ([SQUARE, brick([0.9, 0], [2, 1])], "overlap: the left side of patch 1 runs through patch 0"),
        ([SQUARE, brick([0.4, 0.4], [0.6, 0.6])], "overlap: .* patch 1 runs through patch 0"),
        ([SQUARE, NEXT, SQUARE], "overlap: .* patch 0 and .* patch 2 coincide"),
        ([SQUARE, brick([1, 0], [2, 0.5]), brick([1, 0.5], [2, 1])], "T-junction: .* patch 1 touches .* patch 0"),
        ([SQUARE, beside_the_square([1, 0.3])], "patch 1 and the right side of patch 0 do not match"),
        ([SQUARE, beside_the_square([0.8, 0.5])], "patch 1 and the right side of patch 0 do not match"),
        ([SQUARE, beside_the_square([5, 0.5])], "patch 1: the patch is folded"),
        ([brick([0, 0, 0], [1, 1, 1]), brick([1, 0.5, 0], [2, 1.5, 1])], "T-junction: .* patch 1 .* patch 0"),
        ([brick([0], [1]), brick([0.5], [2])], "overlap: .* patch 1 runs through patch 0"),
        ([SQUARE, brick([0], [1])], "same dimension"),
        ([], "one or more patches"),
    ],
)
def test_patches_that_do_not_fit_are_named(patches, message):
    with pytest.raises(InputError, match=message):
        Domain.of(patches)


def test_a_listed_interface_must_match():
    with pytest.raises(InputError, match=r"glues the top side of patch 0 to the left side of patch 1.* 1 apart"):
        Domain.of([SQUARE, NEXT], Listing([(Side(0, 3), Side(1, 0))]))


def test_sides_listed_as_boundaries_stay_apart():
    slices = [sector(1, 2, 1, start=k) for k in range(4)]
    glued = [(Side(k, 3), Side(k + 1, 2)) for k in range(3)]
    slit = Domain.of(slices, Listing(glued, {"slit": (Side(0, 2), Side(3, 3))}))
    assert len(slit.interfaces) == 3 and "slit" in slit.warnings[0]
    forgotten = Domain.of(slices, Listing(glued))
    assert len(forgotten.interfaces) == 4 and "leave them out" in forgotten.warnings[0]


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 3)])
def test_units_and_six_digits_do_not_matter(scale, shift):
    def stored(patch, noise):
        points = (patch.control_points + shift) * scale * (1 + noise)
        return Patch([basis.knots for basis in patch.bases], points, patch.weights)

    domain = Domain.of([stored(patch, noise) for patch, noise in zip(half_ring(), (0, 1e-6), strict=True)])
    on_interface = (np.array([[-1e-7, 1.5], [0, 1.5], [1e-6, 1.5]]) + shift) * scale
    assert len(domain.interfaces) == 1 and (domain.locate(on_interface)[0] >= 0).all()


def test_a_thin_layer_is_no_seam():
    domain = Domain.of([SQUARE, brick([1, 0], [1 + 1e-6, 1]), brick([1 + 1e-6, 0], [2, 1])])
    assert [interface[:2] for interface in domain.interfaces] == [((0, 1), (1, 0)), ((1, 1), (2, 0))]


@pytest.mark.parametrize(
    ("patches", "obstacle"),
    [(L_SHAPE, "several patches"), ([sector(1, 2, 4)], "closed"), ([sector(1, 2, 2)], "C⁰ knot")],
)
def test_obstacles_to_the_strong_form(patches, obstacle):
    assert obstacle in Domain.of(patches).obstacle_to_strong_form()
    assert Domain.single(sector(1, 2, 1)).obstacle_to_strong_form() is None


@pytest.mark.parametrize(
    ("patches", "corners"),
    [
        (L_SHAPE, [[1, 1]]),
        ([extruded(patch, 1) for patch in L_SHAPE], [[1, 1, 0.5]]),
        ([sector(0, 1, 3)], [[0, 0]]),
        ([sector(0, 1, 2)], []),
        ([sector(1, 2, 3)], []),
        ([SQUARE, turned(NEXT, (1, 0), (True, False))], []),
        ([ball()], []),
    ],
)
def test_reentrant_corners(patches, corners):
    assert Domain.of(patches).reentrant_corners().round(9).tolist() == corners


@pytest.mark.parametrize(
    ("patches", "inside"),
    [
        (half_ring(), lambda r, x: (r > 1) & (r < 2) & (x[:, 1] > 0)),
        ([sector(0, 2, 4)], lambda r, x: r < 2),
        ([ball()], lambda r, x: r < 1),
    ],
    ids=["half-ring", "disc", "ball"],
)
def test_locating_points(patches, inside):
    domain = Domain.of(patches)
    points = np.random.default_rng(0).normal(size=(300, domain.dimension))
    points[:4] = np.outer([0, 1e-6, 0.5, 1.5], np.eye(domain.dimension)[-1])  # at a pole or on an interface
    owner, parameters = domain.locate(points)
    np.testing.assert_array_equal(owner >= 0, inside(np.linalg.norm(points, axis=1), points))
    for index, patch in enumerate(patches):
        np.testing.assert_allclose(patch.at(parameters[owner == index], 0)[()].T, points[owner == index], atol=1e-7)
    assert np.isnan(parameters[owner < 0]).all()


def test_a_domain_survives_as_arrays():
    listing = Listing(boundaries={"rim": (Side(0, 1),)}, subdomains={"2": (1,)}, warnings=["größer"])
    domain = Domain.of([sector(0, 1, 2), turned(sector(0, 1, 1, start=2), (1, 0), (True, False))], listing)
    np.savez("domain.npz", **domain.to_arrays())
    with np.load("domain.npz") as arrays:
        again = Domain.from_arrays(arrays)
    for name in ("interfaces", "collapses", "boundaries", "subdomains", "warnings"):
        assert getattr(again, name) == getattr(domain, name) and getattr(again, name)
    assert (Mesh(again, 3, 2).stiffness() != Mesh(domain, 3, 2).stiffness()).nnz == 0
