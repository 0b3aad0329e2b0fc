"""Compiled inner loops. Each has a twin in NumPy, which small problems use, and so does a machine without Numba.

Only `loading` is for importing. It compiles the other modules, each of which has a function `kernel(**constants)`.
"""
