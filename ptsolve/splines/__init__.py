"""Bases, Kronecker products, patches and geometry files. NumPy and SciPy only."""
