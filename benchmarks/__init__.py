"""Measurements, run from the project's root as `launch/python -m benchmarks.NAME`."""

from ptsolve import threads

threads.limit_before_import()
