from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.problems import DATA, tables
from support.ranks import SHARED

import ptsolve
from ptsolve.readers.geometry import read_patch
from ptsolve.spaces.model import discretise
from ptsolve.splines.inversion import locate
from ptsolve.splines.regularity import check_regularity
from ptsolve.splines.shapes import quarter_annulus

RING_TEXT, RING_XML = ((DATA / name).read_text() for name in ("ring.txt", "ring.xml"))
LINEAR, QUADRATIC = [0, 0, 1, 1], [0, 0, 0, 1, 1, 1]


def on_file(path, **changes):
    return ptsolve.Problem(tables(geometry__kind="file", geometry__path=str(path), **changes))


def measure(problem):
    return discretise(problem.replace({"discretization.level": 4})).space.grid.volume.weights.sum()


def saved(text, encoding="utf-8"):
    Path("geometry").write_bytes(text.encode(encoding, errors="replace"))
    return Path("geometry")


def test_areas():
    assert measure(ptsolve.Problem.read("annulus")) == pytest.approx(2.32843, abs=1e-5)
    for name in ("ring.txt", "ring.xml"):
        assert measure(on_file(DATA / name)) == pytest.approx(3 * np.pi / 4, rel=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Géométrie du rotor\n\n" + RING_TEXT.replace("\n", "\r\n\r\n").lower(),
        RING_TEXT.replace(" ", ";").replace("0.7", "0,7").replace("1.4", "1,4"),
        RING_TEXT.replace("2 2 1 0 1\nPATCH 1", "2 1").replace("\n1 1 0.7", "\n# poids\n1 1 0.7"),
        "\n<!-- größer -->\n" + RING_XML.replace("\n", "\r\n"),
        RING_XML.upper(),
    ],
    ids=["title", "semicolons", "v0.6", "comment-first", "upper-case"],
)
def test_files_as_people_save_them(text, encoding):
    patch, clean = read_patch(saved(text, encoding)), read_patch(DATA / "ring.txt")
    np.testing.assert_allclose(patch.control_points, clean.control_points, atol=1e-15)
    np.testing.assert_array_equal(patch.weights, clean.weights)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING_TEXT.replace("2 2 1 0 1", "2 2 3 2 1"), "several patches"),
        (RING_XML.replace("</xml>", "<Geometry/></xml>"), "several patches"),
        (RING_TEXT.replace("\n0 0 1 1\n", "\n0 0 1\n"), r"line 6 \(knot vector 1\)"),
        (
            RING_XML.replace('"2">1 0  2 0  1 1  2 2  0 1  0 2', '"3">1 0 0 2 0 0 1 1 1 2 2 0 0 1 0 0 2 0'),
            "curved surface",
        ),
        (RING_XML.replace("2 2  0 1", "0.2 0.2  0 1"), r"folded.* near \("),
        (RING_XML.replace('"2">0 0 0 1 1 1', '"1">0 0 2 4 4'), "C⁰ knot.* at 2 in direction 2"),
        (RING_XML.replace("<xml>", '<!DOCTYPE xml [<!ENTITY a "1">]><xml>'), "entities are not expanded"),
        ("", "ends before"),
    ],
)
def test_unsupported_geometry_is_named(text, message):
    with pytest.raises(ptsolve.InputError, match=f"geometry.path: .*{message}"):
        on_file(saved(text))


def test_a_singular_corner_gives_a_warning_and_a_closed_patch_an_error():
    corners = ptsolve.Patch([LINEAR, LINEAR], [[[0, 0], [0, 1]], [[1, 0], [0.5, 0.5]]])
    assert "corners (0.5, 0.5)" in check_regularity(corners)[0]
    loop = np.array([[1, 0], [1, 3], [-4, 0], [1, -3], [1, 0]])
    with pytest.raises(ptsolve.InputError, match="closed"):
        check_regularity(ptsolve.Patch([LINEAR, [0] * 5 + [1] * 5], [loop, 2 * loop]))


def test_the_state_is_no_smoother_than_the_patch():
    space = discretise(on_file(DATA / "wedge.txt", discretization__degree=3)).space
    assert np.count_nonzero(np.isclose(space.grid.bases[0].knots, 1 / 3)) == 2


@pytest.mark.parametrize("patch", [quarter_annulus(), read_patch(DATA / "wedge.txt")], ids=["2D", "3D"])
def test_locating_points(patch):
    parameters = np.random.default_rng(0).uniform(-0.1, 1.1, (500, patch.dimension))
    parameters[:50] = np.clip(parameters[:50], 0, 1)
    inside = (np.abs(parameters - 0.5) <= 0.5).all(axis=1)
    found = locate(patch, patch.at(parameters, 0)[()].T)
    np.testing.assert_allclose(found[inside], parameters[inside], atol=1e-9)
    assert np.isnan(found[~inside]).all()


WORDS = [
    "",
    " ",
    "\n",
    "0",
    "-1",
    "3",
    "1e308",
    "1e-320",
    "nan",
    "9" * 30,
    ",",
    ";",
    "<",
    ">",
    '"',
    "&a;",
    "\0",
    "é",
]
edits = st.lists(st.tuples(st.integers(0, 800), st.integers(0, 12), st.sampled_from(WORDS)), min_size=1, max_size=3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [RING_TEXT, RING_XML], ids=["geopdes", "gismo"])
@given(edits=edits)
def test_any_damage_gives_a_patch_or_a_clean_error(text, edits):
    for start, length, word in edits:
        text = text[: start % len(text)] + word + text[start % len(text) + length :]
    with suppress(ptsolve.InputError):
        assert np.isfinite(on_file(saved(text)).patch.control_points).all()


@pytest.mark.skipif(not SHARED.exists(), reason="needs the real geometry files")
@pytest.mark.filterwarnings("ignore:geometry")
@pytest.mark.parametrize(
    ("name", "size", "message"),
    [
        ("gismo/square.xml", 1, None),
        ("gismo/unitdisk.xml", np.pi, "corners"),
        ("gismo/GshapedVolume.xml", ..., None),
        ("gismo/cylinder.xml", None, "C⁰ knot"),
        ("gismo/ldomain.xml", None, "several patches"),
        ("gismo/simple.xml", None, "curved surface"),
        ("geopdes/geo_ring.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_ring_v06.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_thick_ring.txt", 3 * np.pi / 4, None),
        ("geopdes/geo_Lshaped_C1.txt", 3, "det J vanishes"),
        ("geopdes/geo_plate_with_hole.txt", None, "C⁰ knot"),
        ("geopdes/geo_pacman.txt", None, "C⁰ knot"),
    ],
)
def test_real_files(name, size, message):
    if size is None:
        with pytest.raises(ptsolve.InputError, match=message):
            on_file(SHARED / name)
        return
    problem = on_file(SHARED / name, observation__target="t * x", discretization__level=3)
    summary = ptsolve.solve(problem).summary
    assert summary["converged"] and summary["control_norm"] > 0
    assert size is ... or measure(problem) == pytest.approx(size, rel=1e-7)
    assert message in summary["warnings"][0] if message else size is ... or not summary["warnings"]
