"""Bases, Kronecker products, patches, domains and finite elements on them. NumPy and SciPy only."""
