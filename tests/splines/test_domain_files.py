import base64
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support.problems import DATA
from support.ranks import PROJECT, SHARED

from ptsolve import InputError
from ptsolve.readers.geometry import read_domain
from ptsolve.splines.mesh import Mesh

BRACKET = (PROJECT / "ptsolve" / "examples" / "bracket.txt").read_text()
L_SHAPE, HALF_RING, RING = ((DATA / name).read_text() for name in ("l-shape-three.xml", "half-ring.g2", "ring.xml"))
SQUARE = "1 1\n2 2\n0 0 1 1\n0 0 1 1\n0 1 0 1\n0 0 1 1\n1 1 1 1\n"
NEXT = SQUARE.replace("0 1 0 1", "1 2 1 2")
ROOF = "2 3 1\n2 1\n5 2\n0 0 0 1 1 2 2 2\n0 0 1 1\n0 1 2 3 4 0 1 2 3 4\n0 0 0 0 0 1 1 1 1 1\n0 1 1 1 0 0 1 1 1 0\n"


def saved(text):
    Path("geometry").write_text(text, "utf-8")
    return Path("geometry")


def measure(domain):
    return Mesh(domain, 8, 3).volume().weights.sum()


def in_base64(text, bits=64):
    def encoded(match):
        data = base64.b64encode(np.array(match[2].split(), f"<f{bits // 8}").tobytes()).decode()
        return f'<{match[1]} format="B64Float{bits}">{data}<'

    return re.sub("<((?:coefs|weights|KnotVector)[^>]*)>([^<]*)<", encoded, text)


@pytest.mark.parametrize(
    ("text", "patches", "area"),
    [
        pytest.param(BRACKET, 3, 5 + np.pi / 2, id="geopdes"),
        pytest.param(BRACKET.split("INTERFACE")[0].replace("2 2 3 2 2", "2 2 3"), 3, 5 + np.pi / 2, id="no-lists"),
        pytest.param(BRACKET.replace("2 2 3 2 2", "2 3 2 2"), 3, 5 + np.pi / 2, id="v0.7"),
        pytest.param("2 2\n" + SQUARE, 1, 1, id="no-patch-count"),
        pytest.param("2 2\n" + SQUARE + NEXT, 2, 2, id="v0.6"),
        pytest.param("2 3\n" + SQUARE.replace("1 1 1 1", "5 5 5 5\n1 1 1 1"), 1, 1, id="flat-in-3D"),
        pytest.param(L_SHAPE, 3, 3, id="gismo"),
        pytest.param(re.sub("(?s)<MultiPatch.*</MultiPatch>", "", L_SHAPE), 3, 3, id="no-multipatch"),
        pytest.param(L_SHAPE.replace('id_range">10 12', 'id_index">12 10 11'), 3, 3, id="id-index"),
        pytest.param(in_base64(L_SHAPE, 32), 3, 3, id="base64-single"),
        pytest.param(in_base64(RING), 1, 0.75 * np.pi, id="base64-nurbs"),
        pytest.param(HALF_RING, 2, 1.5 * np.pi, id="g2"),
    ],
)
def test_formats(text, patches, area):
    domain = read_domain(saved(text))
    assert (len(domain.patches), len(domain.interfaces), domain.warnings) == (patches, patches - 1, ())
    assert measure(domain) == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "lengths", "subdomains"),
    [
        (BRACKET, {"1": 1, "2": 1, "3": 5 + 0.75 * np.pi, "4": 5 + 0.25 * np.pi}, {"1": (0, 2), "2": (1,)}),
        (L_SHAPE, {"ends": 2, "notch": 2, "back": 4}, {}),
        (RING, {"1": np.pi / 2, "2": np.pi, "3": 1, "4": 1}, {}),
    ],
    ids=["geopdes", "gismo", "one-patch"],
)
def test_boundaries_and_subdomains_keep_the_names_of_the_file(text, lengths, subdomains):
    domain = read_domain(saved(text))
    mesh = Mesh(domain, 8, 3)
    assert {name: mesh.side_mass(sides).sum() for name, sides in domain.boundaries.items()} == pytest.approx(lengths)
    assert domain.subdomains == subdomains


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            BRACKET.replace("4 1.5 4 1.5", "4 1.6 4 1.6"),
            r"right side of patch 0 to the left side of patch 1.* 0\.1 apart",
        ),
        (BRACKET.replace("1\n3 2\nBOUNDARY", "1\n4 2\nBOUNDARY"), "line 47 .* no side 2 of a patch numbered 4"),
        (BRACKET.replace("2 2 3 2 2", "2 2 4 2 2"), "line 30: .* the header announces more patches"),
        (L_SHAPE.replace("10 12<", "10 13<"), "the id 13"),
        (L_SHAPE.replace("0 2  1 2  0 1  1 1", "0 2  1 2  0 1"), "patch 2: <coefs>: expected 8 numbers.* count from 0"),
        (in_base64(RING).replace("AAAA", "A!AA"), "base64 data are damaged"),
        (HALF_RING[:-8], "control points of patch 1 in the .g2 file"),
        (HALF_RING.replace("200 1 0 4", "210 1 0 4"), r"\.g2 file holds an object of class 210"),
        (ROOF + "1 " * 10, "curved surface in 3D"),
        ("ISO-10303-21;\nHEADER;", "a STEP file"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_domain(saved(text))


def test_a_matlab_file_is_named():
    savemat("ring.mat", {"geo": {"coefs": np.ones((4, 2, 2))}})
    with pytest.raises(InputError, match=r"MATLAB \.mat file.*nrbexport"):
        read_domain(Path("ring.mat"))


WORDS = ["", " ", "\n", "0", "1", "2", "-1", "7", "0.5", "1e308", "1e-320", "nan", "999999", "<", '"', "A", "\0", "é"]
edits = st.lists(st.tuples(st.integers(0, 1000), st.sampled_from(WORDS)), min_size=1, max_size=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [BRACKET, L_SHAPE, in_base64(RING), HALF_RING], ids=["geopdes", "gismo", "b64", "g2"])
@settings(max_examples=60)
@given(edits=edits)
def test_any_damage_gives_a_domain_or_a_clean_error(text, edits):
    pieces = re.split(r"([0-9][0-9.]*|\n)", text)
    for position, word in edits:
        pieces[(2 * position + 1) % (len(pieces) - 1)] = word
    with suppress(InputError):
        assert 0 < Mesh(read_domain(saved("".join(pieces))), 1, 1).mass().sum() < np.inf


REAL = {
    "gismo/square.xml": 1,
    "gismo/unitdisk.xml": np.pi,
    "gismo/GshapedVolume.xml": None,
    "gismo/cylinder.xml": 3 * np.pi,
    "gismo/ldomain.xml": 3,
    "gismo/yeti_mp2.xml": 6.19107,
    "gismo/rectangle_with_disk_hole.xml": 128 - np.pi,
    "gismo/twisted_fichera.xml": 2.15176,
    "geopdes/geo_ring.txt": 0.75 * np.pi,
    "geopdes/geo_ring_v06.txt": 0.75 * np.pi,
    "geopdes/geo_thick_ring.txt": 0.75 * np.pi,
    "geopdes/geo_Lshaped_C1.txt": 3,
    "geopdes/geo_plate_with_hole.txt": 16 - np.pi / 4,
    "geopdes/geo_pacman.txt": 0.75 * np.pi,
    "geopdes/geo_camembert.txt": 0.75 * np.pi,
    "geopdes/geo_Lshaped_mp.txt": 3,
    "geopdes/geo_bifurcation_mp.txt": 1.33733,
    "geopdes/geo_2cubesd.txt": 1,
    "geopdes/geo_fichera.txt": 7,
}
SINGULAR = ["gismo/unitdisk.xml", "gismo/GshapedVolume.xml", "geopdes/geo_Lshaped_C1.txt"]
needs_real_files = pytest.mark.skipif(not SHARED.exists(), reason="needs the real geometry files")


@needs_real_files
@pytest.mark.parametrize("name", REAL)
def test_real_files(name):
    domain = read_domain(SHARED / name)
    assert REAL[name] is None or measure(domain) == pytest.approx(REAL[name], rel=3e-6)
    assert [warning[:14] for warning in domain.warnings] == ["det J vanishes"] * (name in SINGULAR)


@needs_real_files
def test_a_real_surface_is_refused():
    with pytest.raises(InputError, match="curved surface in 3D"):
        read_domain(SHARED / "gismo/simple.xml")
