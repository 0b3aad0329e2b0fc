"""The benchmarks on real anatomy and measured series. Nothing here looks at a time."""

import re
import sys

import pytest
from support import ranks

pytestmark = pytest.mark.skipif(not (ranks.SHARED.exists() and ranks.LAUNCHED), reason="needs the measurements")
SLOW_SECONDS = 1200


def benchmark(name, folder, *arguments, timeout=ranks.TIMEOUT):
    """What it prints, and the cells of its tables' rows."""
    command = [sys.executable, "-m", f"benchmarks.{name}", ranks.SHARED / folder, *arguments]
    process = ranks.start(command, PYTHONPATH=str(ranks.PROJECT), PTSOLVE_VENV=sys.prefix)
    text = ranks.succeeded(ranks.wait(process, timeout)).stdout
    return text, [line[2:-2].split(" | ") for line in text.splitlines() if line.startswith("|")]


@pytest.mark.slow
def test_a_bleached_line_gives_one_kappa_for_the_signal_and_one_minus_it():
    without, _, signal, mirrored = (float(row[1].split()[0]) for row in benchmark("frap", "frap2d")[1][2:])
    assert signal == mirrored == pytest.approx(35.8, rel=0.2) and without > 3 * signal


@pytest.mark.slow
@pytest.mark.timeout(SLOW_SECONDS)
def test_the_rat_series_beats_linear_interpolation_and_its_kappa_is_doubted():
    text, rows = benchmark("rat", "rat", "--quick", timeout=SLOW_SECONDS)
    assert float(rows[-1][-1]) < 0.95 and "plainly not noise" in text


@pytest.mark.slow
@pytest.mark.timeout(SLOW_SECONDS)
def test_the_rates_of_a_simulated_brain_at_two_millimetres():
    text, rows = benchmark("brain", "brain", "--coarsen", 2, "--unit", 1, timeout=SLOW_SECONDS)
    assert max(abs(float(row[-1].rstrip("%"))) for row in rows[2:5]) < 10
    ours, linear = map(float, re.search(r"12 h: ([\d.]+)%, and ([\d.]+)%", text).groups())
    assert ours < linear / 2
