import hashlib
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ranks
from support.problems import DATA, example, points_in, tables

import ptsolve


@pytest.mark.parametrize("name", ["formulas", "images"])
def test_version_1_files_stay_readable(name):
    """These files and figures were written by the release that introduced the format. Never regenerate them."""
    result, expected = ptsolve.load(DATA / f"result-v1-{name}.h5"), np.loadtxt(DATA / f"result-v1-{name}.txt")
    for t, *point, state, control in expected:
        assert result.state(t, [point]) == pytest.approx(state, rel=1e-10)
        assert result.control(t, [point]) == pytest.approx(control, rel=1e-9)
    assert result.summary["converged"] and len(result.residuals) == result.summary["iterations"] + 1
    assert result.problem["equation"]["kappa"] == 0.1 and result.versions["ptsolve"] == "0.1.0"


@pytest.mark.parametrize("source", ["sin(x*t)", lambda t, x, y: np.sin(x * t), lambda x: x], ids=range(3))
def test_the_file_alone_gives_state_and_control_in_little_space(source):
    problem = example("annulus", discretization__level=4, equation__source=source)
    solution, x = ptsolve.solve(problem, output="out.h5"), points_in(problem)
    result = ptsolve.load("out.h5")
    for t in (0, 0.37, 1):
        np.testing.assert_allclose(result.state(t, x), solution.state(t, x), atol=1e-13)
        np.testing.assert_allclose(result.control(t, x), solution.control(t, x), atol=1e-10)
    assert Path("out.h5").stat().st_size < 10 * 8 * 18**3


def test_callables_are_stored_from_several_ranks():
    program = """
        import numpy as np, ptsolve
        from support.problems import tables
        for name, f in ("text", "abs(x - t)"), ("callable", lambda t, x: abs(x - t)):
            problem = tables(equation__source=f, boundary__kind="neumann", boundary__value=f)
            ptsolve.solve(problem, output=name + ".h5")
    """
    ranks.succeeded(ranks.python(3, program))
    x = points_in(ptsolve.Problem(tables()))
    np.testing.assert_allclose(*(ptsolve.load(f"{n}.h5").control(0.3, x) for n in ("text", "callable")), atol=1e-10)


def test_outside_the_domain_is_nan():
    result = ptsolve.load(DATA / "result-v1-formulas.h5")
    points = [[0.5, 0.5], [3, 3], [np.nan, 1], [1, 0], [1.2, 1.2]]
    assert np.isnan(result.control(0.5, points)).tolist() == [True, True, True, False, False]
    assert np.isnan(result.state(1.5, points)).all() and result.state(0.5, np.zeros((0, 2))).shape == (0,)
    with pytest.raises(ptsolve.InputError, match=r"shape \(n, 2\)"):
        result.state(0.5, np.zeros((4, 3)))


def test_loading_needs_neither_mpi_nor_petsc():
    program = """
        import sys
        sys.modules["mpi4py"] = sys.modules["petsc4py"] = None
        import ptsolve
        print(ptsolve.load(sys.argv[1]).control(0.5, [[1.2, 1.2]]).shape)
    """
    assert ranks.succeeded(ranks.python(None, program, DATA / "result-v1-formulas.h5")).stdout == "(1,)\n"


def test_foreign_newer_and_truncated_files_get_a_clear_error():
    Path("text.h5").write_text("hello")
    h5py.File("foreign.h5", "w").close()
    Path("short.h5").write_bytes((DATA / "result-v1-formulas.h5").read_bytes()[:5000])
    with h5py.File(shutil.copy(DATA / "result-v1-formulas.h5", "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 3
    messages = {
        "text": "not an HDF5",
        "foreign": "not a ptsolve",
        "short": "damaged",
        "newer": "upgrade",
        "no": "exist",
    }
    for name, message in messages.items():
        with pytest.raises(ptsolve.InputError, match=f"{name}.h5 .*{message}"):
            ptsolve.load(f"{name}.h5")


def test_a_flipped_bit_is_noticed_or_harmless():
    def digest(path):
        result = ptsolve.load(path)
        return hashlib.sha256(repr((result.control(0.4, [[1.2, 1.2]]).tolist(), result.summary)).encode()).digest()

    whole, noticed = (DATA / "result-v1-formulas.h5").read_bytes(), 0
    expected = digest(DATA / "result-v1-formulas.h5")
    for position in np.random.default_rng(0).integers(len(whole), size=100):
        Path("damaged.h5").write_bytes(whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :])
        try:
            assert digest("damaged.h5") == expected
        except ptsolve.InputError:
            noticed += 1
    assert noticed > 50
