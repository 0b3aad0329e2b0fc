"""What one would run without ptsolve. The baselines borrow its readers and its matrices in space."""

from ptsolve import threads

threads.limit_before_import()
