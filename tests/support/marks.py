"""Cases that `launch/test` leaves to `.ci/run`."""

import pytest


def slow(*values):
    """One case of a parametrised test."""
    return pytest.param(*values, marks=pytest.mark.slow)
