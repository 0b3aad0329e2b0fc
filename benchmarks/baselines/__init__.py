"""What one would run without ptsolve. Both baselines borrow its quadrature and its initial state."""
