"""Small patches whose measures are known in closed form."""

from itertools import permutations, product

import numpy as np

from ptsolve import Patch
from ptsolve.splines.shapes import parallelepiped

LINEAR, QUADRATIC = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]


def brick(low, high):
    return parallelepiped(np.array(low, float), np.diag(np.subtract(high, low)).astype(float))


def orientations(d):
    return list(product(permutations(range(d)), product((False, True), repeat=d)))


def turned(patch, order, flips):
    """The same map with its directions reversed and then reordered."""
    axes = tuple(np.flatnonzero(flips))
    knots = [1 - basis.knots[::-1] if flip else basis.knots for basis, flip in zip(patch.bases, flips, strict=True)]
    points, weights = np.flip(patch.control_points, axes), np.flip(patch.weights, axes)
    return Patch([knots[k] for k in order], points.transpose(*order, len(order)), weights.transpose(order))


def sector(inner, outer, quarters, start=0):
    """Exact quarters of a ring, joined at C⁰ knots; the radial direction comes first."""
    index = np.arange(2 * quarters + 1)
    angles, weights = np.pi / 4 * (index + 2 * start), np.where(index % 2, np.sqrt(0.5), 1)
    arc = np.stack([np.cos(angles), np.sin(angles)], axis=1) / weights[:, None]
    knots = [0, *np.repeat(np.arange(quarters + 1), 2), quarters]
    return Patch([LINEAR, knots], [inner * arc, outer * arc], [weights, weights])


def extruded(patch, height):
    layers = [np.insert(patch.control_points, patch.dimension, z, axis=-1) for z in (0, height)]
    knots = [*(basis.knots for basis in patch.bases), LINEAR]
    return Patch(knots, np.stack(layers, axis=-2), np.stack([patch.weights] * 2, axis=-1))


def ball():
    """The unit ball: a half disc, revolved. It has a seam, two sides on the axis and one in the centre."""
    half, circle = sector(0, 1, 2, start=-1), sector(0, 1, 4)
    r, z = np.moveaxis(half.control_points[:, :, None], -1, 0)
    x, y = circle.control_points[1].T
    points = np.stack(np.broadcast_arrays(r * x, r * y, z), axis=-1)
    knots = [basis.knots for basis in (*half.bases, circle.bases[1])]
    return Patch(knots, points, half.weights[:, :, None] * circle.weights[1])


def with_knot(patch, axis, knot):
    """The same map with one more knot."""
    bases, old = list(patch.bases), patch.bases[axis]
    bases[axis] = type(old)(np.sort([*old.knots, knot]), old.degree)
    weighted = np.insert(patch.control_points, patch.dimension, 1, axis=-1) * patch.weights[..., None]
    weighted = np.moveaxis(np.tensordot(old.prolongation(bases[axis]).toarray(), weighted, (1, axis)), 0, axis)
    return Patch([basis.knots for basis in bases], weighted[..., :-1] / weighted[..., -1:], weighted[..., -1])


def half_ring():
    """Two curved patches of opposite handedness, of which only one has a knot along the interface."""
    return [with_knot(sector(1, 2, 1), 0, 0.25), turned(sector(1, 2, 1, start=1), (0, 1), (True, False))]


def geopdes(patches):
    """The text of a GeoPDEs file that lists no interfaces."""
    d = patches[0].dimension
    lines = [f"{d} {d} {len(patches)} 0 0"]
    for number, patch in enumerate(patches, 1):
        rows = [[b.degree for b in patch.bases], patch.weights.shape, *(b.knots for b in patch.bases)]
        rows += [(patch.control_points[..., i] * patch.weights).ravel("F") for i in range(d)]
        rows += [patch.weights.ravel("F")]
        lines += [f"PATCH {number}", *(" ".join(f"{value:.17g}" for value in row) for row in rows)]
    return "\n".join(lines) + "\n"


def saved(patches, path):
    """The changes that make the patches a problem's domain."""
    path.write_text(geopdes(patches))
    return {"geometry__kind": "file", "geometry__path": str(path)}
