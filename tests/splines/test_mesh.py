import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support.patches import LINEAR, ball, brick, extruded, half_ring, orientations, sector, turned, with_knot
from support.problems import DATA

from ptsolve import InputError, Patch
from ptsolve.readers.geometry import read_domain
from ptsolve.splines import mass_inverse
from ptsolve.splines.domain import Domain
from ptsolve.splines.mesh import Mesh
from ptsolve.splines.shapes import parallelepiped


def twisted_ring():
    """A closed bar whose square cross-section turns by a quarter on the way round."""
    angles = np.linspace(0, 2 * np.pi, 13)
    corners = np.array([[0, 1], [3, 2]])[..., None] * np.pi / 2 + angles / 4
    r = 3 + np.cos(corners)
    points = np.stack([r * np.cos(angles), r * np.sin(angles), np.sin(corners)], axis=-1)
    return with_knot(Patch([LINEAR, LINEAR, [0, *range(13), 12]], points), 0, 0.3)


PATCHES = {
    "rod": lambda: [brick([0], [1]), brick([3], [1])],
    "box": lambda: [brick([0, 0], [2, 1])],
    "half-ring": half_ring,
    "ring": lambda: [sector(1, 2, 4)],
    "disc": lambda: [sector(0, 1, 4)],
    "arch": lambda: [extruded(half_ring()[0], 1), turned(extruded(half_ring()[1], 1), (2, 0, 1), (False, True, True))],
    "ball": lambda: [ball()],
    "twisted": lambda: [twisted_ring()],
}


@pytest.fixture(scope="module")
def domain(request):
    return Domain.of(PATCHES[request.param]())


def on(*names):
    return pytest.mark.parametrize("domain", names, indirect=True)


def solved(mesh, matrix, loads, sides, boundary=lambda patch, x: 0.0):
    """Coefficients (1, size) with the given values on `sides`."""
    y, free = np.zeros(mesh.size), mesh.off_sides(sides)
    y[mesh.on_sides(sides)] = mesh.interpolate(boundary, sides)
    y[free] = spsolve(matrix[free][:, free].tocsc(), (loads - matrix @ y)[free], "MMD_AT_PLUS_A")
    return y[None]


def wave(patch, x):
    """An eigenfunction of −Δ, with the eigenvalue Σ 1/k²."""
    return np.sin(0.3 + sum(x_k / k for k, x_k in enumerate(x, 1)))


def poisson_error(mesh):
    rule, fine = mesh.volume(), mesh.volume(per_element=mesh.degree + 2)
    source = rule.sample(wave) * sum(1 / k**2 for k in range(1, mesh.domain.dimension + 1))
    y = solved(mesh, mesh.stiffness(), rule.loads(source[None])[0], mesh.domain.outer, wave)
    return np.sqrt(fine.weights @ (fine.values(y)[0] - fine.sample(wave)) ** 2)


@on("rod", "half-ring", "ring", "disc")
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_poisson_converges_with_order_p_plus_one(domain, degree):
    coarse, fine = (poisson_error(Mesh(domain, n, degree)) for n in (32, 64))
    assert np.log2(coarse / fine) > degree + 0.9


@on("arch")
def test_poisson_converges_in_a_volume(domain):
    coarse, fine = (poisson_error(Mesh(domain, n, 2)) for n in (4, 8))
    assert np.log2(coarse / fine) > 2.9


@pytest.mark.parametrize("name", ["l-shape-one.txt", "l-shape-three.xml"])
def test_the_maximum_on_the_l_shape(name):
    domain = read_domain(DATA / name)
    mesh = Mesh(domain, 2**5, 2)
    y = solved(mesh, mesh.stiffness(), mesh.mass().sum(axis=1), domain.outer)
    assert mesh.volume().values(y).max() == pytest.approx(0.1494, rel=0.003)
    np.testing.assert_allclose(domain.reentrant_corners(), [[1, 1]])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_every_orientation_of_an_interface_gives_the_same_space(d):
    """The counts and a knot differ by direction, so a wrong turn cannot go unnoticed."""
    first, second = brick([0] * d, [1, 2, 3][:d]), with_knot(brick([1, 0, 0][:d], [2, 2, 3][:d]), d - 1, 0.3)
    elements, sizes = np.array([2, 3, 4][:d]), set()
    for order, flips in orientations(d):
        domain = Domain.of([first, turned(second, order, flips)])
        mesh = Mesh(domain, [elements, elements[list(order)]], 2)
        y = mesh.interpolate(lambda patch, x: sum(x) ** 2)
        rule = mesh.volume()
        np.testing.assert_allclose(rule.values(y[None])[0], rule.coordinates.sum(axis=0) ** 2, atol=1e-12)
        assert len(domain.interfaces) == 1
        sizes.add(mesh.size)
    assert sizes == {[8, 7 * 6, 7 * 5 * 7][d - 1]}


@on("half-ring", "disc", "ball", "twisted")
def test_functions_are_continuous(domain):
    mesh = Mesh(domain, 5, 2)
    y = np.random.default_rng(0).normal(size=mesh.size)
    grid = np.indices((11,) * domain.dimension).reshape(domain.dimension, -1).T / 10
    x = np.concatenate([patch.at(grid, 0)[()].T for patch in domain.patches])
    values = np.concatenate([mesh.values_in(np.full(len(grid), i), grid) @ y for i in range(len(domain.patches))])
    _, first, place = np.unique(x.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    assert len(first) < len(x)
    np.testing.assert_allclose(values, values[first][place.ravel()], atol=1e-12)


def test_two_layers_with_a_robin_side_match_their_closed_form():
    """y = 1 at x = 0, κ = 1 and 1000, and κ∂y/∂x + 5y = 0 at x = 3: resistances in series."""
    domain = Domain.of([brick([0, 0], [1, 1]), turned(brick([1, 0], [3, 1]), (1, 0), (True, False))])
    mesh = Mesh(domain, 3, 2)
    matrix = mesh.stiffness(lambda patch, x: (1, 1000)[patch]) + mesh.side_mass([(1, 2)], 5.0)
    y = solved(mesh, matrix, 0, [(0, 0)], lambda patch, x: 1.0)[0]
    values, inside = mesh.values_at(np.array([[0.5, 0.2], [1, 0.5], [3, 1], [3.1, 0]]))
    drop = np.array([0.5, 1, 1.002]) / 1.202
    np.testing.assert_allclose(values @ y, [*(1 - drop), 0], atol=1e-11)
    assert inside.tolist() == [True, True, True, False]


@pytest.mark.parametrize("d", [2, 3])
def test_a_varying_tensor_on_a_sheared_patch(d):
    """For y = a·x and z = b·x the energy is aᵀDb times the integral of the linear factor."""
    A, edges, (a, b, *_) = np.random.default_rng(d).normal(size=(3, d, d))
    D, mesh = A @ A.T, Mesh(Domain.single(parallelepiped(np.zeros(d), edges)), 3, 2)
    K = mesh.stiffness(2.0, lambda patch, x: [[entry * (9 + x[0]) for entry in row] for row in D])
    y, z = mesh.greville() @ a, mesh.greville() @ b
    assert y @ K @ z == pytest.approx(2 * a @ D @ b * abs(np.linalg.det(edges)) * (9 + edges[0].sum() / 2))


@on("half-ring", "disc", "arch")
def test_slabs_and_shares_add_up(domain):
    mesh = Mesh(domain, 4, 2)
    shares = [mesh.volume(slab_points=60).share(part, 3) for part in range(3)]
    assert abs(sum(mesh.stiffness(over=share) for share in shares) - mesh.stiffness()).max() < 1e-12
    y = np.random.default_rng(0).normal(size=(2, mesh.size))
    loads = sum(share.loads(share.values(y) * share.sample(wave)) for share in shares)
    np.testing.assert_allclose(loads, y @ mesh.mass(wave), atol=1e-13)


@on(*PATCHES)
def test_the_inverse_of_the_mass_matrix(domain, monkeypatch):
    mesh = Mesh(domain, 6, 2)
    for direct, free in [(0, np.arange(mesh.size)), (0, mesh.off_sides(domain.outer[:1])), (10**6, np.arange(5))]:
        monkeypatch.setattr(mass_inverse, "DIRECT", direct)
        y = np.random.default_rng(0).normal(size=(10, len(free))) * np.arange(10)[:, None]
        inverse = mass_inverse.MassInverse(mesh, free)
        np.testing.assert_allclose(inverse(y @ mesh.mass()[free][:, free]), y, atol=1e-9)
        assert inverse.iterations < 60


@on(*PATCHES)
def test_prolongation_keeps_the_function(domain):
    fine, levels, random = Mesh(domain, 14, 2), 0, np.random.default_rng(0)
    owner, parameters = random.integers(len(domain.patches), size=200), random.random((200, domain.dimension))
    while coarse := fine.coarser():
        same = fine.values_in(owner, parameters) @ coarse.prolongation(fine) - coarse.values_in(owner, parameters)
        assert abs(same).max() < 1e-12 and coarse.size < fine.size
        fine, levels = coarse, levels + 1
    assert levels >= 2


@on("box", "half-ring", "ring", "arch")
def test_estimates_are_close_upper_bounds(domain):
    mesh = Mesh(domain, 8, 2)
    ratios = np.divide(mesh.estimate(), [mesh.size, mesh.mass().nnz, mesh.volume().size])
    assert ratios.min() >= 1 and ratios.max() <= (1 if domain.is_plain else 1.1)


@on("half-ring")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mesh: Mesh(mesh.domain, 0, 2), "positive whole numbers"),
        (lambda mesh: Mesh(mesh.domain, [2, 2, 2], 2), "each of 2 directions"),
        (lambda mesh: Mesh(mesh.domain, 2, 0), "degree 1 or more"),
        (lambda mesh: Mesh.from_bases(mesh.domain, [mesh.bases[0]] * 2), "patch 0 and .* patch 1 differ"),
        (lambda mesh: mesh.on_sides([(2, 0)]), "no side 0 of patch 2"),
        (lambda mesh: mesh.stiffness(np.nan), "not finite"),
        (lambda mesh: mesh.stiffness(tensor=lambda patch, x: [[1, 1], [0, 1]]), "symmetric"),
        (lambda mesh: mesh.values_at(np.zeros((1, 3))), r"shape \(n, 2\)"),
    ],
)
def test_bad_arguments_are_named(domain, call, message):
    with pytest.raises(InputError, match=message):
        call(Mesh(domain, 3, 2))
